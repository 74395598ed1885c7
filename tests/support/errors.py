"""Expecting the driver's errors."""

import re
from contextlib import contextmanager

import pytest

from pumice.tools.client.api import VulkanFailure


@contextmanager
def refused(gpu, pattern, vuid="", result=None):
    """The block must fail, with one message that matches, and with this VUID."""
    gpu.messages.clear()
    with pytest.raises(VulkanFailure) as failure:
        yield
    (message,) = gpu.messages
    assert re.search(pattern, message.text), message.text
    assert message.id.endswith(vuid)
    assert result in (None, failure.value.result)
