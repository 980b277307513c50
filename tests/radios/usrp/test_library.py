from radios.usrp import library


def test_a_system_whose_python_is_too_old_is_sent_to_conda_forge_and_not_to_that_python(tmp_path, monkeypatch):
    def missing(name):
        raise ModuleNotFoundError(name=name)

    (tmp_path / "libpyuhd.cpython-310-x86_64-linux-gnu.so").touch()
    monkeypatch.setattr(library, "_SYSTEM_PACKAGE", tmp_path)
    monkeypatch.setattr(library, "import_module", missing)
    message = str(library._attempt.__wrapped__())
    assert "is for Python 3.10" in message and "conda-forge" in message and "/usr/bin/python3" not in message
