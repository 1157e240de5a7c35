from traceq.report.document import Document, Table
from traceq.report.terminal import print_document


def printed(capsys, *rows):
    print_document(Document("title", tables=[Table("", ["name", "value"], rows, "", (0, 1))]))
    return capsys.readouterr().out.splitlines()[3:]


def test_a_long_list_is_folded_and_loses_no_digit(capsys):
    counts = ", ".join(f"reason {i} {1_234_567 + i:,}" for i in range(8))
    lines = printed(capsys, ["drops", counts], ["next", "1"])
    assert [line[:7] for line in lines] == ["drops  ", " " * 7, " " * 7, "next   "]
    assert " ".join(line[7:] for line in lines[:3]) == counts


def test_a_long_name_loses_its_middle_and_long_numbers_do_not(capsys):
    change = "1,234.5 ms (1,111.1 to 1,333.3) → 2,234.5 ms (2,111.1 to 2,333.3)"
    assert printed(capsys, ["a" * 50 + " " + "z" * 50, change]) == [f"{'a' * 30}…{'z' * 29}  {change}"]
