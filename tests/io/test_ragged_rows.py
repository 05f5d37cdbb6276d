"""A row that does not fit its header."""

import pytest

import jaxring as jr


def test_the_advice_for_a_text_file_names_its_separator(tmp_path):
    path = tmp_path / "recoveries.csv"
    path.write_text("ring_year,recovery_year,count\n2001,2001,5\n2001,2002,3\n2002,2002,1,200\n")
    with pytest.raises(jr.InputError, match=r"line 4: .* put quotes around a value that holds ','"):
        jr.read(path)
