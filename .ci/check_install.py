"""Run the magic and the panel from an installed copy of the package."""

from IPython.core.interactiveshell import InteractiveShell

import balance_magic as bm

assert "site-packages" in bm.__file__, bm.__file__
shell = InteractiveShell.instance()
shell.user_ns["matched"] = bm.match(bm.datasets.simulated(), "treated")
shell.run_line_magic("load_ext", "balance_magic")
report = shell.run_line_magic("balancecheck", "matched -t treated -k 3")
panel = shell.run_line_magic("balancecheck", "matched -t treated --panel")
panel.k = 3
assert panel.wait(60)
assert panel.report.pvalue == report.pvalue
assert "data:image/png" in panel._repr_mimebundle_()["text/html"]
print(f"The magic and the panel agree: {report.verdict}")
