import signal

import pytest

from scld_jax.files.atomic import replacing, scratch_folder


def test_a_write_goes_through_a_link_and_keeps_the_mode(tmp_path):
    target, link = tmp_path / "private.csv", tmp_path / "link.csv"
    target.touch(0o600)
    link.symlink_to(target)
    with replacing(link) as scratch:
        scratch.write_text("new")
    assert (
        link.is_symlink() and target.read_text() == "new" and target.stat().st_mode & 0o777 == 0o600
    )


@pytest.mark.parametrize("handler", [signal.SIG_DFL, signal.SIG_IGN, print])
def test_a_scratch_folder_goes_and_the_callers_signal_handler_stays(handler):
    before = signal.signal(signal.SIGTERM, handler)
    try:
        with scratch_folder() as folder:
            (folder / "a").touch()
            assert (signal.getsignal(signal.SIGTERM) == handler) == (handler != signal.SIG_DFL)
        assert signal.getsignal(signal.SIGTERM) == handler and not folder.exists()
    finally:
        signal.signal(signal.SIGTERM, before)
