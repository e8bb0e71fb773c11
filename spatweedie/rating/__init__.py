"""From a fit to a tariff: rating tables, territories and the workbook."""
