import sys

import pytest


@pytest.fixture
def install(project, tmp_path_factory):
    """Installs plugin classes for one test, as a package's entry points would: `install(key=PluginClass)`.

    A value may also be `module:name`. For a command, put the returned folder on PYTHONPATH.
    """

    def install(**plugins):
        folder = tmp_path_factory.mktemp("site")
        metadata = folder / f"{folder.name}-1.0.dist-info"
        metadata.mkdir()
        (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {folder.name}\nVersion: 1.0\n")
        lines = ["[scoutdi.plugins]"]
        for key, plugin in plugins.items():
            if not isinstance(plugin, str):
                project.define(plugin)
                plugin = f"m:{plugin.__name__}"
            lines.append(f"{key} = {plugin}")
        (metadata / "entry_points.txt").write_text("\n".join(lines))
        sys.path.insert(0, str(folder))  # `project` restores the path.
        return folder

    return install
