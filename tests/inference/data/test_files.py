"""Text files with comments, quotes and spaces give all of their rows, or a message."""

import numpy as np
import pytest

from probnum_expint.inference import from_table

ROWS = [[1, 4], [2, 5], [3, 6]]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table.txt").write_text(text)
        return rows_of(tmp_path / "table.txt", **options)

    return read


def rows_of(path, **options):
    (data,) = from_table(path, time="t", value="c", observable=None, **options)
    return np.column_stack([data.t, data.values]).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "t c\n1 4\n2 5\n3 6",
        "Levels c over t\n  t     c\n  1   4.0  \n  2\t5\n\n 3 6  # late\n",
        'id t c\n"a b" 1 4\nc 2 5\nc 2.5 NA\nc 3 6\n',
        "# c over t\n#id t c\n# in mg\n7 1 4\n7 2 5\n#7 2 99\n7 3 6\n",
        "# t and c\nt,c\n1,4\n#2,99\n2,5\n3,6\n",
        "id,t,c\na,1,4\n#a,2,99\n# b,2,99\n  #a,2,99\na,2,5\na,3,6\n",
        "note,t,c\n,1,4\n#,2,99\n,2,5\n,3,6\n",
        "id,t,c\n#1,1,4\n# 5,2,99\n#2,2,5\n,,\n#2,3,6\n",
        'id,t,c\n"#1",1,4\n#N/A,2,5\nb,3,6\n',
        "#,t,c\n1,1,4\n2,2,5\n3,3,6\n",
        "#\tt\tc\n1\t4\n2\t5\n3\t6\n",
        't,c\n1,4\n# a remark,"with a quote\n2,5\n"3",6\n',
        '"An open title\nt,c\n1,4\n2,5\n3,6\n',
        't,c,"a\nnote"\n1,4,"late, by\n5"\n2,5,3" tube\n3,6,"so" \n',
        'note,t,c\n"two\nlines",1,4\n,2,5\n,3,6\n',
    ],
)
def test_all_rows_are_read_and_no_comments(read, text):
    assert read(text) == ROWS


@pytest.mark.parametrize("delimiter", [" ", ",", ", ", "\t", ";"])
@pytest.mark.parametrize("header", ["t c", "t,c", "Run 7, c over t\nt\tc"])
def test_savetxt(tmp_path, delimiter, header):
    path = tmp_path / "table.txt"
    np.savetxt(path, [*ROWS, [4, -999]], delimiter=delimiter, header=header, footer="the end")
    assert rows_of(path, missing=[-999]) == ROWS


def test_savetxt_writes_labels_as_floats(tmp_path):
    np.savetxt(path := tmp_path / "table.txt", [[1, 0, 1, 4], [2, 1, 2, 5]], header="id i t c")
    data = from_table(path, time="t", value="c", observable="i", experiment="id")
    assert {key: series[0].observed.tolist() for key, series in data.items()} == {1: [0], 2: [1]}


def test_a_marker_with_a_decimal_comma(read):
    assert read("# t;c\n1;4,0\n2;5\n3;6\n4;-999,0\n", decimal=",", missing=[-999]) == ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('t,c,note\n1,4,"late\n2,5,\n3,6,\n', "Line 2 .* opens a quote"),
        ('t,c,note\n1,4,\n2,5,"late\n3,6,"early"\n', "Line 3 .* opens a quote"),
        ('t,c,note\n1,4,"\n2,5,"\n3,6,\n', "Line 2 .* opens a quote"),
        ('id,t,c\n"a,1,4\n"a",2,5\n', "Line 2 .* opens a quote"),
        ('t,c\n1,4\n"2,5', "Line 3 .* opens a quote"),
        ('t,c,"note\n1,4,"late"\n2,5,\n', "Line 1 .* opens a quote"),
        pytest.param('t,c,note\n1,4,"late\n' + "2,5,\n" * 30000, "Line 2 .* quote", id="long"),
        ("id,t,c\na,1,4\n#b,2,99\n", "Line 3 .* a comment, or a row of '#b'"),
        ("t,c\n1,4\n#DIV/0!,5\n", "line 3, '#DIV/0!' is not a number"),
        ("id t c\n7 1 4\n2 5\n", "Line 3 .* fewer cells"),
        ("# t c\n7 1 4\n", "Line 2 .* more cells"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)
