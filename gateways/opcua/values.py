"""The latest value of each node, whether a subscription or a read brought it."""

from time import monotonic

from asyncua import ua
from asyncua.common.node import Node
from asyncua.common.subscription import DataChangeNotif

_OVERTAKING_S = 2.0  # timestamps are compared only this soon after a read, because a server's clock can step back


class Values:
    def __init__(self) -> None:
        self._values: dict[ua.NodeId, ua.DataValue] = {}
        self._read_at: dict[ua.NodeId, float] = {}

    def get(self, node: ua.NodeId) -> ua.DataValue | None:
        return self._values.get(node)

    def was_read(self, node: ua.NodeId, value: ua.DataValue) -> None:
        self._values[node], self._read_at[node] = value, monotonic()

    def datachange_notification(self, node: Node, val: object, data: DataChangeNotif) -> None:
        value, read_at = data.monitored_item.Value, self._read_at.get(node.nodeid)
        if read_at is not None and monotonic() - read_at < _OVERTAKING_S:
            sampled, read = value.SourceTimestamp, self._values[node.nodeid].SourceTimestamp
            if sampled is not None and read is not None and sampled < read and _is_good(value):
                return  # a read overtook this notification
        self._values[node.nodeid] = value

    def status_change_notification(self, status: ua.StatusChangeNotification) -> None:
        """The subscription has ended. Its nodes are read instead, once the session notices its silence."""


def _is_good(value: ua.DataValue) -> bool:
    return value.StatusCode is None or value.StatusCode.is_good()
