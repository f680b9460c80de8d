from xml.etree import ElementTree

import pytest
import sympy as sp

from tvmodel.report.mathml import formula

x, y, z = sp.symbols("x y z", real=True)


def read_back(markup):
    """The MathML in linear notation, so that a test can say what a reader would see."""
    shapes = {"mfrac": "[{}]/[{}]", "msup": "{}^[{}]", "msub": "{}_{}", "msqrt": "√[{}]"}

    def text(node):
        parts = [text(child) for child in node]
        return shapes[node.tag].format(*parts) if node.tag in shapes else (node.text or "") + "".join(parts)

    return text(ElementTree.fromstring(f"<p>{markup.replace('<wbr>', '').replace('&nbsp;', ' ')}</p>"))


@pytest.mark.parametrize(
    ("expression", "seen"),
    [
        ((x - 2) ** 2 + sp.exp(y), "(x−2)^[2]+exp(y)"),
        (2 - x, "2−x"),
        (-x - y**5, "−x−y^[5]"),
        (z - x * (y + 1), "z−x(y+1)"),
        (sp.Add(z, sp.Mul(-1, x + y, evaluate=False), evaluate=False), "z−(x+y)"),
        (2 * x / (3 * y**2), "[2x]/[3y^[2]]"),
        (1 / (x + y), "[1]/[x+y]"),
        (x / 10 + sp.Rational(1, 3), "0.1x+[1]/[3]"),
        (sp.Rational(3, 10**9) * x, "3×10^[−9]x"),
        (3 * 2**x, "3·2^[x]"),
        ((-2) ** x, "(−2)^[x]"),
        ((x**y) ** z, "(x^[y])^[z]"),
        (sp.sqrt(x + 1) * sp.pi, "π√[x+1]"),
        (sp.Abs(x) + sp.Max(0, y), "|x|+max(0,y)"),
        (sp.Piecewise((x, x < 0), (y, True)), "{xif x<0yotherwise"),
        (sp.Symbol("y[10]") + sp.Symbol("y[9]") + sp.Symbol("lambda2"), "λ_2+y_9+y_10"),
        (sp.Symbol("<script>&"), "<script>&"),
    ],
    ids=str,
)
def test_a_formula_reads_as_it_should(expression, seen):
    assert read_back(formula(expression)) == seen


def test_a_long_sum_is_cut_short():
    seen = read_back(formula(sp.Add(*sp.symbols("x:3000")), "<=", sp.Integer(1)))
    assert seen.startswith("x_0+x_1+x_2") and seen.endswith("+⋯≤1")
    assert len(seen) < 3000


def test_shared_subexpressions_are_not_written_out_for_ever():
    expression = x
    for _ in range(25):
        expression = sp.Function("f")(expression, expression, y)
    assert len(formula(expression)) < 100_000
