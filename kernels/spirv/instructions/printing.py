"""debugPrintfEXT, which prints in checked mode and is left out otherwise."""

from ...interface.faults import reserve_print, text
from ...language import Ptr, as_kind, f64, u32, u64
from ..analysis.graph import Instruction
from ..emitting.lanes import is_wide, lane_by_lane, only_if, resized
from ..emitting.translator import Translator, handles
from ..reading.trees import Leaf, leaves_of


@handles("NonSemantic.DebugPrintf.1", raw=True)
def _print(translator: Translator, _: Instruction, format_: int, *ids: int) -> None:
    if not translator.options.checked:
        return
    words, types = [], ""
    for id_ in ids:
        for leaf in leaves_of(translator.data(id_)):
            if leaf.ty.kind == "f":
                words.append(as_kind(resized(leaf, f64), "u"))
            else:
                words.append(resized(leaf, u64))
            types += "f" if leaf.ty.kind == "f" else "l" if leaf.ty.bits == 64 else "i"
    words = [u64(text(translator.module.strings[format_])), u64(text(types)), *words]

    def in_lane(lane: Leaf) -> int:
        record = Ptr[u64](reserve_print(translator.stage.root.report, 8 * len(words)))
        with only_if(u64(record) != 0):
            for index, word in enumerate(words):
                record[index] = word[lane] if is_wide(word) else word
        return 0

    lane_by_lane(translator.stage.effective(translator.mask), u32, in_lane)
