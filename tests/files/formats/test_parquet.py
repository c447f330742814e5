import pandas as pd

from bmp_cli.files import read_array
from bmp_cli.files.options import Request


def test_categories_stay_levels_and_keep_their_gaps(path):
    cells = ["1", None, "2", "1"]
    pd.DataFrame({"kind": pd.Categorical(cells), "x": range(4)}).to_parquet(path, row_group_size=2)
    table = read_array(str(path), Request(keeps_table=True)).table
    assert [table.texts[0][code] for code in table.codes(0)] == ["1", "", "2", "1"]
    assert table.categorical == {"kind"}
