import pytest

from validation.__main__ import write_report
from validation.claims import Claim
from validation.study import PAPER, Study


@pytest.mark.parametrize(
    ("paper", "ours", "error", "reproduced"),
    [
        *(("76.6", 76.55, 0, True), ("76.6", 76.54, 0, False), ("381", 385, 2, True), ("381", 493, 2, False)),
        *(
            ("fit 128", 123, 0, True),
            ("fit 128", 115, 0.3, False),
            ("≈ 3", 3.7, 0, True),
            ("≤ 0.03", 0.04, 0, False),
        ),
        ("2e-7", 2.4e-7, 0, True),
    ],
)
def test_the_rule(paper, ours, error, reproduced):
    assert Claim("", paper, ours, error, "").reproduced == reproduced


@pytest.mark.long
def test_a_quick_study_writes_every_figure_and_stores_its_work(tmp_path):
    study = Study(tmp_path, tmp_path / "store", quick=True)
    write_report(study)
    page = (tmp_path / "validation.md").read_text(encoding="utf-8")
    figures = list((tmp_path / "figures").glob("*.png"))
    assert len(figures) == 21
    assert all(
        f"figures/{figure.name}" in page + (tmp_path / "beyond.md").read_text("utf-8") for figure in figures
    )
    assert page.index("Slips") < page.index("τ_free, in ms: 2.375") < page.index("Real disagreements")
    assert "## Lifetimes" in (tmp_path / "checks.md").read_text(encoding="utf-8")
    assert "| γ^SR | 281.6 | 281.6 | closed form | reproduced |" in page

    calls = []

    def solver(model, seed):
        calls.append(seed)
        return {"value": 1}

    assert study.solve(solver, PAPER) == Study(tmp_path, tmp_path / "store", quick=True).solve(solver, PAPER)
    assert len(calls) == 1
