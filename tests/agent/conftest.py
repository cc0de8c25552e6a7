from tests.agent.field import field  # noqa: F401
