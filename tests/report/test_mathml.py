from xml.etree import ElementTree

import pytest

from tvmodel.report.mathml import formula


def read_back(markup):
    """The MathML in linear notation, so that a test can say what a reader would see."""
    shapes = {
        "mfrac": "[{}]/[{}]",
        "msup": "{}^[{}]",
        "msub": "{}_[{}]",
        "msubsup": "{}_[{}]^[{}]",
        "msqrt": "√[{}]",
        "munder": "{}[{}]",
    }

    def text(node):
        parts = [text(child) for child in node]
        return shapes[node.tag].format(*parts) if node.tag in shapes else (node.text or "") + "".join(parts)

    return text(ElementTree.fromstring(f"<p>{markup.replace('<wbr>', '')}</p>"))


@pytest.mark.parametrize(
    ("text", "seen"),
    [
        ("(x - 2)^2 + exp(y)", "(x−2)^[2]+exp(y)"),
        ("-x - y**5 <= 0", "−x−y^[5]≤0"),
        ("z - (x + y) - -x", "z−(x+y)−(−x)"),
        ("x * (y + 1) * -2", "x·(y+1)·(−2)"),
        ("-2*x / (3*y^2) * z", "−[2·x·z]/[3·y^[2]]"),
        ("x / y / (z + 1)", "[x]/[y·(z+1)]"),
        ("(x + y) / 10", "[x+y]/[10]"),
        ("x * (i % 2)", "x·(imod2)"),
        ("0.10*x + 3e-9", "0.1·x+3×10^[−9]"),
        ("(-2)^x + -2^x", "(−2)^[x]+(−2^[x])"),
        ("(x^y)^z + x^(1/3) + 2e20^x", "(x^[y])^[z]+x^[1/3]+(2×10^[20])^[x]"),
        ("x1^2 + y[i]^3 + (x1^2)^3 + sin(x)^2", "x_[1]^[2]+y_[i]^[3]+(x_[1]^[2])^[3]+sin(x)^[2]"),
        ("sum(y[i] for i in range(n))^2", "(∑[0≤i<n]y_[i])^[2]"),
        ("pi * sqrt(x + 1) + abs(x) + Max(0, y)", "π·√[x+1]+|x|+Max(0,y)"),
        ("Piecewise((x, x < 0 and y > 1), (y, True))", "{xifx<0andy>1yotherwise"),
        ("x if i == 0 else y", "{xifi=0yotherwise"),
        ("lambda2 + A[i, j+1] + sum(y[1:])", "λ_[2]+A_[i,j+1]+sum(y_[1:])"),
        ("sum(y[i] - 1 for i in range(n))", "∑[0≤i<n](y_[i]−1)"),
        ("y[i] <= c for i in range(1, n) if i != 3 for c in [1, 2]", "y_[i]≤cfor1≤i<n,i≠3forc∈(1,2)"),
        ("`<script>&`", "<script>&"),
        ("ship['<a>', m] + A @ x / 2", "ship_[<a>,m]+A·x/2"),
        ("complementary(p, q - 1)", "0≤p⊥q−1≥0"),
        ("y[k] <= 1 for k in all if k not in few", "y_[k]≤1fork∈all,k∉few"),
    ],
)
def test_a_formula_reads_as_it_was_written(text, seen):
    assert read_back(formula(text)) == seen


def test_a_long_sum_is_cut_short_but_keeps_its_limit():
    seen = read_back(formula(" + ".join(f"x{i}" for i in range(3000)) + " <= 1"))
    assert seen.startswith("x_[0]+x_[1]") and seen.endswith("+⋯≤1")
    assert "x_[1000]" not in seen


def test_deep_nesting_is_cut_short():
    assert "(⋯)" in read_back(formula("sin(" * 90 + "x" + ")" * 90))
