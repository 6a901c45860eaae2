import gzip

import pytest

from v2rdm.io.detect import Format, detect_format


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("input", b"\x89HDF\r\n\x1a\n\0", Format.RESULT),
        ("misnamed.xyz", b"\n &fci NORB=1", Format.FCIDUMP),
        ("input", "&FCI\n".encode("utf-16"), Format.FCIDUMP),
        ("FCIDUMP", b"0.5 1 1 1 1", Format.FCIDUMP),
        ("input", b"1\nhelium\nHe 0 0 0", Format.XYZ),
        ("input", b"He 0 0 0", Format.XYZ),
        ("input", b"1\n1\n2 0 0 0", Format.XYZ),
        ("input", b"1\n1\n2\n1.0\n1 1 1 1 1", Format.SDPA),
        ("input", b"1 = m\n1 = blocks\n(2)\n{1.0}\n1 1 1 1 1", Format.SDPA),
        ("input", b'"a comment', Format.SDPA),
        ("EMPTY.DAT-S.gz", b"", Format.SDPA),
    ],
)
def test_content_then_name_decides(tmp_path, pack, name, content, kind):
    (tmp_path / name).write_bytes(pack(content))
    assert detect_format(tmp_path / name) is kind
