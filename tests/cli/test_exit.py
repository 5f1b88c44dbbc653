"""A command ends as a Python program does: the files that the app's modules have left open are flushed."""

import pytest

CODE = """
import time

file = open("module.txt", "w")

class Diary:
    file = open("class.txt", "w")

    def __init__(self):
        for each in (file, self.file):
            each.write("kept")

def returns(diary: Diary): ...
async def awaited(diary: Diary): ...

def waits(diary: Diary):
    print("waiting")
    time.sleep(1000)

async def web(scope, receive, send): ...
"""
BEANS = "beans: {diary: {class: 'diary:Diary', scope: application, eager: true}}\n"


@pytest.mark.parametrize(
    ("keys", "command"),
    [
        ("main: diary:returns", "run"),
        ("main: diary:awaited", "run"),
        ("main: diary:waits", "run --for 50ms"),
        ("main: diary:returns", "run --dev"),
        ("web: {app: 'diary:web', port: 0}", "run --console --for 1ms"),
        ("web: {app: 'diary:web', port: 0}", "run --dev --for 1ms"),
        ("jobs: {a: {run: 'diary:returns', every: 1h}}", "jobs --run a"),
        ("", "call diary:returns"),
        ("", "shell"),
    ],
)
def test_open_files_are_flushed(project, keys, command):
    project.write("diary.py", CODE)
    project.write("app.yaml", BEANS + keys)
    assert project.cli(*command.split()).status == 0
    assert [(project.folder / name).read_text() for name in ("module.txt", "class.txt")] == ["kept", "kept"]
