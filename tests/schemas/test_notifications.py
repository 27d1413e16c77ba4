import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hydraulics.errors import InputError
from schemas.notifications import parse_rules
from schemas.secrets import read_secret

HOOK = 'webhook = "http://127.0.0.1/sesame"\n'


def rules(folder, *tables):
    return parse_rules([tomllib.loads(table) for table in tables], "site.toml", folder)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_is_text_a_variable_or_a_file_as_any_editor_saves_it(
    tmp_path, monkeypatch, encoding
):
    monkeypatch.setenv("WORD", " sésame")
    (tmp_path / "word").write_bytes(" sésame\r\n".encode(encoding))
    for form in (" sésame", {"env": "WORD"}, {"file": "word"}):
        secret = read_secret(form, "here", tmp_path)
        assert secret.value == " sésame"
        assert "sésame" not in f"{secret} {secret!r}"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "notify 1: give either webhook"),
        ('webhok = "x"', "did you mean webhook?"),
        (f'{HOOK}apprise = "json://sesame"', "give either webhook"),
        ('webhook = "127.0.0.1/sesame"', "notify 1: webhook: this is not an address"),
        ('webhook = "http://127.0.0.1:sesame/"', "this is not an address"),
        ('webhook = {env = "COTREE_UNSET"}', "webhook: the environment variable COTREE_UNSET is"),
        ('webhook = {file = "absent"}', "absent cannot be read (No such file"),
        ('webhook = {value = "sesame"}', 'as {env = "NAME"}'),
        ('apprise = "ann:sesame@example.org"', "apprise: this is not one Apprise URL"),
        ('apprise = ["json://sesame"]', "apprise: give each URL a [[notify]] table"),
        (f'{HOOK}kind = "leak"', "kind is not a key here (did you mean kinds?)"),
        (f'{HOOK}page = "http://x"', "the keys with webhook are name, kinds"),
        (f'{HOOK}kinds = ["leaks"]', "kinds: 'leaks' is not one of leak, sensor"),
        (f"{HOOK}kinds = []", "nothing would be sent"),
        (f"{HOOK}min_flow = 2", "min_flow: give a flow with its unit"),
        (f'{HOOK}min_flow = "2 bar"', "min_flow: give a flow with its unit"),
        (f'{HOOK}headers = {{A = "sesame\\nB: c"}}', "the value of A must be one line"),
        (f'{HOOK}ca = "absent.pem"', "ca: there is no file"),
        ('apprise = "json://sesame"\ndigest_minutes = nan', "give a number of minutes"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_without_the_secret(tmp_path, table, message):
    with pytest.raises(InputError) as caught:
        rules(tmp_path, table)
    assert str(caught.value).startswith("site.toml: notify 1")
    assert message in str(caught.value)
    assert "sesame" not in str(caught.value)


def test_a_receiver_keeps_its_cursor_through_edits_and_shares_it_with_none(tmp_path):
    first, second = 'apprise = "json://ann:one@a"', 'apprise = "json://ann:one@b"'
    keys = [rule.key for rule in rules(tmp_path, first, first, second)]
    edited = rules(tmp_path, second, first.replace("one", "two") + '\nkinds = "leak"')
    assert len(set(keys)) == 3
    assert [rule.key for rule in edited] == [keys[2], keys[0]]
    with pytest.raises(InputError, match="notify 2: another receiver is named a too"):
        rules(tmp_path, f'{first}\nname = "a"', f'{second}\nname = "a"')


KEYS = ["webhook", "apprise", "name", "kinds", "min_flow", "headers", "ca", "page", "env", "file"]
VALUES = st.recursive(
    st.one_of(st.text(), st.floats(), st.booleans(), st.just("http://a")),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=4,
)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.sampled_from(KEYS[:2]), st.sampled_from([*KEYS, "digest_minutes"]), VALUES)
def test_any_value_gives_a_rule_or_a_message(tmp_path_factory, channel, key, value):
    table = {channel: "http://a", key: value}
    try:
        assert len(parse_rules([table], "site.toml", tmp_path_factory.getbasetemp())) == 1
    except InputError as error:
        assert str(error).startswith("site.toml: notify 1")
