import subprocess
import sys

import geopandas as gpd
import pytest

from spatweedie.datasets import load_example


@pytest.fixture(scope="module")
def example():
    return load_example()


def test_the_map_is_ohio(example):
    counties = gpd.read_file(example.shapefile).set_index(example.id)
    assert counties.loc["39049", "NAME"] == "Franklin"
    assert counties.crs.to_epsg() == 4269
    assert set(example.graph.ids) == {f"39{code:03}" for code in range(1, 176, 2)}
    assert example.graph.n_components == 1


def test_the_policies_are_the_same_everywhere(example):
    policies = example.policies
    assert list(policies) == ["county", "coverage", "fuel", "age", "years", "loss"]
    assert (len(policies), (policies.loss > 0).sum()) == (50_000, 4671)
    assert policies.age.sum() == 2_297_906
    assert policies.loss.sum() == pytest.approx(14_347_460.77, abs=0.005)


def test_the_policies_are_as_described(example):
    def rate(condition):
        rows = example.policies.query(condition)
        return rows.loss.sum() / rows.years.sum()

    assert "SIMULATED" in repr(example)
    assert (~example.graph.ids.isin(example.policies.county)).sum() == 4
    assert min(rate("age < 25"), rate("age > 72")) > 1.1 * rate("40 < age < 60")
    assert rate("county in ['39035', '39061']") > 1.4 * rate("age > 0")


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, spatweedie.datasets, spatweedie.simulation, spatweedie.validation\n"
        "assert not {'geopandas', 'matplotlib', 'pooch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
