"""The building blocks of the settings schema."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from emulator.inputs.names import suggest

MAX_CLIENTS = 2_000_000
MAX_ROUNDS = 1_000_000
MAX_ITERATIONS = 100_000
MAX_SAMPLES_PER_CLIENT = 1_000_000

Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(ge=1e-12, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
Kilometres = Annotated[float, Field(ge=0.001, le=20_000)]
Coordinate = Annotated[float, Field(ge=-20_000, le=20_000)]
Capacitance = Annotated[float, Field(ge=1e-40, le=1e-10)]
ClientCount = Annotated[int, Field(ge=1, le=MAX_CLIENTS)]
AntennaCount = Annotated[int, Field(ge=1, le=256)]


def setting(default: Any, description: str, *, assumed: bool = False, **limits: Any) -> Any:
    """A field. `assumed` marks a default that is ours, where the paper is silent."""
    return Field(default, description=description, json_schema_extra={"assumed": assumed}, **limits)


def one_of(*names: str, own: bool = True) -> tuple[Any, Any]:
    """Annotations for one of `names`, or the user's own code as `file.py:Name` or `module:Name`."""

    def check(value: str) -> str:
        if own and ":" in value:
            return value
        if value.strip().lower() not in names:
            raise ValueError(f"unknown name {value!r}; {suggest(value, names)}")
        return value.strip().lower()

    return AfterValidator(check), Field(examples=[*names, *(["file.py:Name"] if own else [])])


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _as_people_write_it(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and "bool" not in str(annotation):
            raise ValueError(f"{str(value).lower()} is no value for it")
        if isinstance(value, str) and "Literal" in str(annotation):
            return value.strip().lower()
        return value
