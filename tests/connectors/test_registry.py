import base64
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.decoding import UnreadableError
from connectors.errors import OutageError, RefusedError
from connectors.kafka.registry import NoSchemaError, Registry
from connectors.kafka.settings import KafkaSettings
from tests.support.avro import AVRO_ID, PROTOBUF_ID, as_avro, framed, registry
from tests.support.sites import readings
from tests.support.web import web_service

ROW = readings(1)[0]


@pytest.fixture(scope="module")
def working():
    with web_service(registry) as url:
        yield Registry(KafkaSettings(schema_registry_url=url))


def test_framed_json_needs_no_registry_and_avro_asks_for_one():
    assert json.loads(Registry(KafkaSettings()).as_json(framed(json.dumps(ROW).encode()))) == ROW
    with pytest.raises(UnreadableError, match=r"set kafka\.schema_registry_url"):
        Registry(KafkaSettings()).as_json(as_avro(ROW))


def test_avro_is_read_with_the_types_that_its_schema_refers_to(working):
    found = json.loads(working.as_json(as_avro(ROW)))
    assert found == ROW | {"start": "2025-06-03T04:00:00+00:00", "quality": {"grade": "GOOD"}}


@pytest.mark.parametrize(("schema", "cause"), [(PROTOBUF_ID, "is PROTOBUF"), (AVRO_ID, "follow")])
def test_a_message_that_cannot_be_read_is_rejected_with_the_cause(working, schema, cause):
    with pytest.raises(UnreadableError, match=cause):
        working.as_json(framed(b"\x08\x01", schema))


@pytest.mark.parametrize(
    ("status", "error"), [(503, OutageError), (429, OutageError), (401, RefusedError), (404, RefusedError)]
)
def test_a_fault_of_the_registry_rejects_no_message(status, error):
    with web_service(lambda *_: (status, {})) as url, pytest.raises(NoSchemaError) as raised:
        Registry(KafkaSettings(schema_registry_url=url)).as_json(as_avro(ROW))
    assert (type(raised.value.cause), raised.value.is_unknown) == (error, False)


def test_the_registry_gets_the_login_and_is_asked_once_for_a_schema(tmp_path):
    (tmp_path / "password").write_text("s3cret\n")
    logins = []
    with web_service(lambda path, login, _: logins.append(login) or registry(path)) as url:
        login = {"schema_registry_username": "twin", "schema_registry_password_file": tmp_path / "password"}
        reader = Registry(KafkaSettings(schema_registry_url=url, **login))
        assert len({reader.as_json(as_avro(ROW)) for _ in range(3)}) == 1
    assert logins == [f"Basic {base64.b64encode(b'twin:s3cret').decode()}"] * 2


@given(st.integers(5, 30), st.binary(max_size=12))
def test_damaged_avro_is_json_or_is_rejected(working, cut, rest):
    try:
        found = json.loads(working.as_json(as_avro(ROW)[:cut] + rest))
    except UnreadableError:
        found = {"detector_id": None}
    assert "detector_id" in found
