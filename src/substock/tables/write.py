"""The path under which `write_plan` was released."""

from substock import write_plan

__all__ = ["write_plan"]
