"""A broken transfer goes on where it can, and never joins parts that do not belong together."""

import pytest

from plants_lightning.datamodules.public import transfer
from plants_lightning.datamodules.public.download import download_file
from plants_lightning.errors import InputError

from .loopback import TODAY, Reply

OLD = b"".join(b"%03d," % number for number in range(250))
NEW = OLD[::-1]
DATED = {"ETag": None, "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
REDATED = {"ETag": None, "Last-Modified": "Mon, 01 Jan 2024 12:00:00 GMT"}


@pytest.fixture
def fetch(server, tmp_path):
    """Download with these replies first. Returns the content, and the ranges that were asked."""
    server.files["a"] = OLD

    def fetch(*replies, name="a"):
        server.replies, server.ranges = list(replies), []
        download_file(f"{server.address}/{name}", tmp_path / "data")
        assert {path.name for path in tmp_path.iterdir()} <= {"data", ".data.lock"}
        return (tmp_path / "data").read_bytes(), server.ranges

    return fetch


def break_off(fetch, headers=None):
    """A run that fails after 300 bytes."""
    with pytest.raises(InputError, match=r"403.*go on from byte 300"):
        fetch(Reply(cut_after=300, headers=headers or {}), Reply(status=403))


@pytest.mark.parametrize("headers", [{}, DATED], ids=["tag", "date"])
def test_one_call_goes_on_after_each_break(fetch, headers):
    replies = [Reply(cut_after=200, headers=headers)] * 5
    assert fetch(*replies) == (OLD, [None, *(f"bytes={n}-" for n in (200, 400, 600, 800))])


def test_a_later_run_goes_on(fetch, tmp_path):
    break_off(fetch)
    assert not (tmp_path / "data").exists()
    assert fetch() == (OLD, ["bytes=300-"])


def test_an_interrupt_keeps_what_has_arrived(fetch, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(transfer.Progress, "advance", interrupt)
        patch.setattr(transfer, "_CHUNK_BYTES", 100)
        fetch()
    assert fetch() == (OLD, ["bytes=100-"])


def test_a_transfer_of_unknown_length_goes_on(fetch):
    cut = Reply(chunked=True, cut_after=len(b"3e8\r\n") + 300)
    assert fetch(cut, Reply(chunked=True)) == (OLD, [None, "bytes=300-"])


def test_a_redirect_passes_the_range_on(fetch, server):
    server.files["b"] = b""
    moved = Reply(status=302, headers={"Location": "/a"})
    content, ranges = fetch(moved, Reply(cut_after=300), moved, name="b")
    assert (content, ranges[-1]) == (OLD, "bytes=300-")


def test_a_part_that_stops_short_of_the_end_is_continued(fetch):
    break_off(fetch)
    short = Reply(body=OLD[300:500], headers={"Content-Range": "bytes 300-499/1000"})
    assert fetch(short) == (OLD, ["bytes=300-", "bytes=500-"])


def test_a_part_with_status_200_is_not_taken_for_the_whole(fetch):
    break_off(fetch)
    assert fetch(Reply(status=200)) == (OLD, ["bytes=300-"])


def test_a_server_that_ignores_ranges_replaces_the_start(fetch):
    break_off(fetch)
    assert fetch(Reply(ignores="Range")) == (OLD, ["bytes=300-"])


@pytest.mark.parametrize(
    "reply",
    [
        Reply(status=416),
        Reply(body=OLD[200:900], headers={"Content-Range": "bytes 200-899/1000"}),
        Reply(body=NEW[:800], headers={"Content-Range": "bytes 300-1099/1100"}),
        Reply(body=OLD[:700], headers={"Content-Range": None}),
        Reply(body=OLD[400:]),
        Reply(body=OLD, chunked=True),
        Reply(body=NEW[300:], headers={"ETag": None}, ignores="If-Range"),
    ],
    ids=["416", "other start", "other size", "no range", "other length", "too long", "no tag"],
)
def test_a_doubtful_part_starts_the_transfer_again(fetch, reply):
    break_off(fetch)
    assert fetch(reply) == (OLD, ["bytes=300-", None])


@pytest.mark.parametrize(("before", "after"), [({}, {}), (DATED, REDATED)], ids=["tag", "date"])
@pytest.mark.parametrize(("ignores", "requests"), [("", 1), ("If-Range", 2)])
def test_a_changed_file_is_fetched_whole(fetch, server, before, after, ignores, requests):
    break_off(fetch, before)
    server.files["a"] = NEW
    content, ranges = fetch(*[Reply(headers=after, ignores=ignores)] * 2)
    assert (content, len(ranges)) == (NEW, requests)


@pytest.mark.parametrize(
    "headers",
    [{"ETag": None}, {"ETag": 'W/"1"'}, {"ETag": None, "Last-Modified": TODAY}],
    ids=["none", "weak tag", "just written"],
)
def test_without_a_strong_validator_nothing_is_resumed_or_kept(fetch, tmp_path, headers):
    cut = Reply(cut_after=300, headers=headers)
    with pytest.raises(InputError, match="ended early"):
        fetch(cut, cut, cut)
    assert not list(tmp_path.glob("*partial*"))
    assert fetch(cut) == (OLD, [None, None])


def test_the_start_of_another_address_is_not_continued(fetch, server):
    tag = {"ETag": '"1"'}
    break_off(fetch, tag)
    server.files["b"] = NEW
    assert fetch(Reply(headers=tag), name="b") == (NEW, [None])


@pytest.mark.parametrize("note", ["", "[]", '{"other": 1}'])
def test_a_start_with_a_damaged_note_is_not_continued(fetch, tmp_path, note):
    break_off(fetch)
    (tmp_path / ".data.partial" / "download.json").write_text(note)
    assert fetch() == (OLD, [None])


def test_a_sign_in_page_or_a_busy_server_costs_no_progress(fetch):
    break_off(fetch)
    with pytest.raises(InputError, match="web page"):
        fetch(Reply(status=200, body=b"<html>Sign in</html>"))
    assert fetch(Reply(status=503)) == (OLD, ["bytes=300-"] * 2)


@pytest.mark.parametrize(
    ("reply", "attempts"),
    [(Reply(status=404), 1), (Reply(status=503), 3), (Reply(cut_after=1), 20)],
)
def test_attempts_are_bounded(fetch, server, reply, attempts):
    with pytest.raises(InputError, match="failed"):
        fetch(*[reply] * 30)
    assert len(server.requests) == attempts


def test_an_address_without_a_scheme_is_explained(tmp_path):
    with pytest.raises(InputError, match=r"data\.csv failed: unknown url type"):
        download_file("data.csv", tmp_path / "data")
