import pytest

from linksim.cli.app import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder; return its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(arguments))
        return ended.value.code, *capsys.readouterr()

    return command
