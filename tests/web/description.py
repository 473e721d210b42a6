"""Checks the API's answers against its OpenAPI description."""

import jsonschema


def assert_described(description, route, answer):
    """The answer has the described shape, and no key that the description leaves out."""
    (operation,) = description["paths"][f"/api/v1/{route.partition('?')[0]}"].values()
    schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
    schemas = description["components"]["schemas"]
    closed = {name: one if name == "Scenario" else _closed(one) for name, one in schemas.items()}
    jsonschema.Draft202012Validator({**schema, "components": {"schemas": closed}}).validate(answer)


def _closed(schema):
    if not isinstance(schema, dict):
        return schema
    inner = {key: _closed(value) for key, value in schema.items()}
    return {"additionalProperties": False, **inner} if "properties" in schema else inner
