"""Building an ONNX graph node by node."""

from collections.abc import Mapping

import numpy as np
from onnx import ValueInfoProto, helper, numpy_helper


class GraphBuilder:
    """Methods take and give the names of values. Subclasses build a network of the named `tensors`."""

    def __init__(self, tensors: Mapping[str, np.ndarray]) -> None:
        self._tensors = tensors
        self._nodes: list = []
        self._constants: list = []

    def _node(self, operator: str, inputs: list[str], **attributes: object) -> str:
        output = f"value{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, inputs, [output], **attributes))  # type: ignore[arg-type]
        return output

    def _constant(self, values: np.ndarray, kind: type = np.float32) -> str:
        name = f"constant{len(self._constants)}"
        self._constants.append(numpy_helper.from_array(values.astype(kind), name))
        return name

    def _serialized(self, outputs: Mapping[str, int], inputs: list[ValueInfoProto]) -> bytes:
        """`outputs` gives the type of each."""
        results = [helper.make_tensor_value_info(name, kind, None) for name, kind in outputs.items()]
        graph = helper.make_graph(self._nodes, type(self).__name__, inputs, results, self._constants)
        sets = [helper.make_opsetid("", 17), helper.make_opsetid("com.microsoft", 1)]
        return helper.make_model(graph, opset_imports=sets, ir_version=8).SerializeToString()
