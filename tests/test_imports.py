"""The shape of the package. import-linter holds the order of its layers."""

import graphlib

import grimp


def test_no_module_imports_itself_through_others():
    graph = grimp.build_graph("radheat_dolfinx", cache_dir=None)
    # The package's own __init__ names the public API, and holds the version.
    modules = graph.modules - {"radheat_dolfinx"}
    imports = {name: graph.find_modules_directly_imported_by(name) & modules for name in modules}
    assert len([*graphlib.TopologicalSorter(imports).static_order()]) == len(modules) > 100
