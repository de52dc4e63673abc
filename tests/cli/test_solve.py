from pathlib import Path


def test_a_square_table_of_counts(run):
    Path("counts.csv").write_text(",dry,wet\ndry,9,1\nwet,3,7\n")
    assert "normalize option" in run("solve counts.csv", expect=2).err
    assert "0.75" in run("solve counts.csv --normalize").out


def test_a_page_as_output_points_to_the_report_flag(run):
    assert "--report" in run("solve forest --output r.html", expect=2).err
