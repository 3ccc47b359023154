import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from uavd.errors import InputError
from uavd.settings.env_file import apply_env_file, read_env_file


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "uavd.env"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("UAVD_A=plain text\n", "plain text"),
        ("  UAVD_A = padded \t\r\n", "padded"),
        ("UAVD_A=no line end", "no line end"),
        ("UAVD_A=\n", ""),
        ("UAVD_A=1 # stays\n", "1 # stays"),
        ("UAVD_A=' $x\\n '\n", " $x\\n "),
        ('UAVD_A="say \\"hi\\" \\n"\n', 'say "hi" \\n'),
        ("UAVD_A=it's\n", "it's"),
        ("UAVD_A='one' \"two\" three\n \t\n ", "onetwothree"),
        ("UAVD_A=ends in a backslash\\", "ends in a backslash"),
        ("UAVD_A=one \\\ntwo\n", "one two"),
        ("UAVD_A=first\nUAVD_A=last\n", "last"),
        ("\ufeff# note\n; UAVD_A=off\n#UAVD_A=off\nUAVD_A=café\n", "café"),
    ],
)
def test_values_are_read_as_systemd_reads_them(saved, text, value):
    assert read_env_file(saved(text)) == {"UAVD_A": value}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("\nexport UAVD_A=hunter2\n", "line 2: systemd ignores UAVD_A after 'export'"),
        ("\ufeffUAVD_A=hunter2\n", "line 1: systemd ignores UAVD_A after a byte-order mark"),
        ("UAVD_A: hunter2\n", "write NAME=value"),
        ("UAVD_A='hunter2\n", "quote that is never closed"),
        ('UAVD_A="hunter2\n', "quote that is never closed"),
        ("UAVD_A='a' \"hunter2\\\"\n", "quote that is never closed"),
        ('UAVD_A="hunter2\nUAVD_B="2"\n', "UAVD_A swallows the next setting"),
        ("UAVD_A=hunter2 UAVD_B=2\n", "UAVD_A swallows the next setting"),
        ("UAVD_A=hunter2é\n".encode("cp1252"), "UAVD_A is not UTF-8"),
        ("UAVD_A=hunter2\n".encode("utf-16"), "is UTF-16"),
        pytest.param(b"#" * (2**20 + 1), "larger than 1 MiB", id="huge"),
    ],
)
def test_a_setting_that_systemd_would_drop_is_an_error_that_hides_the_value(saved, content, words):
    with pytest.raises(InputError, match=words) as error:
        read_env_file(saved(content))
    assert "hunter2" not in str(error.value)


def test_the_environment_wins_and_the_user_is_told(saved):
    path = saved("UAVD_A=file\nUAVD_B=file\nUAVD_C=file\nUAVD_D=same\n")
    environ = {"UAVD_A": "mine", "UAVD_B": "", "UAVD_D": "same"}
    assert apply_env_file(path, environ) == [f"UAVD_A is set in the environment, which overrides {path}"]
    assert environ == {"UAVD_A": "mine", "UAVD_B": "file", "UAVD_C": "file", "UAVD_D": "same"}


def test_credentials_beside_the_file_serve_where_systemd_gives_none(saved, tmp_path):
    (tmp_path / "credentials").mkdir()
    by_hand, in_service = {}, {"CREDENTIALS_DIRECTORY": "/run/credentials/uavd.service"}
    for environ in (by_hand, in_service):
        apply_env_file(saved(""), environ)
    assert by_hand["CREDENTIALS_DIRECTORY"] == str(tmp_path / "credentials")
    assert in_service["CREDENTIALS_DIRECTORY"] == "/run/credentials/uavd.service"


PIECES = [b"UAVD_A", b"B", b"export ", b"\xff", b"\xef\xbb\xbf", *(bytes([byte]) for byte in b"==\n\n\r \t\\'\"#;x\0")]


@settings(
    max_examples=500,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.lists(st.sampled_from(PIECES), max_size=16).map(b"".join))
def test_any_bytes_give_variables_that_a_process_can_have_or_an_error(saved, content):
    try:
        variables = read_env_file(saved(content))
    except InputError as error:
        assert "uavd.env" in str(error)
    else:
        assert all(name.isidentifier() and b"\0" not in value.encode() for name, value in variables.items())
