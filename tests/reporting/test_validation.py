import pandas as pd

from whaletrials import Report, Result
from whaletrials.reporting.validation import validation_page


def saved(folder, monkeypatch, rows, why=None):
    monkeypatch.setenv("WHALETRIALS_OUTPUT", str(folder))
    page = Report(folder.name, {})
    if why:
        page.differs(why)
    page.finish(Result(pd.DataFrame(rows, columns=["statistic", "value", "mc_error", "published"])))
    return folder


def test_every_miss_is_listed_with_its_reason(tmp_path, monkeypatch):
    rows = [("close", 1.0, 0.1, 1.29), ("distant", 1.0, 0.1, 1.31), ("alone", 1.0, 0.1, None)]
    compared = saved(tmp_path / "compared", monkeypatch, rows, "The paper rounds <down>.")
    unpublished = saved(tmp_path / "unpublished", monkeypatch, rows[2:])
    html = validation_page([compared, unpublished]).partition("<h1>")[2]
    assert "1 of 2 do not agree" in html
    assert "distant" in html and "close" not in html and "alone" not in html
    assert "The paper rounds &lt;down&gt;." in html
    assert html.count("Nothing published to compare") == 1
