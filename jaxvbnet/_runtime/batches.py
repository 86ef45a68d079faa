"""What `Program` builds where there are devices."""

from jaxvbnet._runtime.devices import AnyDevice as Batches

__all__ = ["Batches"]
