import gc
import importlib
import sys

import numpy as np

from xrda.kernels.compiled import compiled


def test_a_kernel_compiles_where_no_cache_can_be_written():
    """Numba finds no cache folder for code that has no file, as in a read-only install."""
    namespace = {}
    exec(compile("def double(x): return 2 * x", "/nowhere/kernel.py", "exec"), namespace)
    double = compiled(namespace["double"])
    assert double(np.arange(3.0)).tolist() == [0, 2, 4]
    assert double.signatures


def test_a_cache_that_names_a_type_since_renamed_is_replaced(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("Old", "Renamed"):
        source = f"import collections\n{name} = collections.namedtuple('{name}', 'x')\n"
        (tmp_path / "upgraded.py").write_text(source + "def get(pair): return pair.x\n")
        monkeypatch.delitem(sys.modules, "upgraded", raising=False)
        module = importlib.import_module("upgraded")
        assert compiled(module.get)(getattr(module, name)(3)) == 3
    assert gc.isenabled()
