"""What ``fit`` does with its keywords: labelled options in, a record of the fit out."""
