"""Context variables: where each syntax element's begin, and their initial values (9.3.2.2)."""

from functools import cache

import numpy as np

from proxy.codecs.cabac.tables import initial_contexts

_UNUSED = 154
_INIT_VALUES: list[list[int]] = [[], [], []]


def _element(*by_init_type: str) -> int:
    """Append an element's initValue for initType 0, 1 and 2, and return its first ctxIdx."""
    first, count = len(_INIT_VALUES[0]), len(by_init_type[-1].split())
    for row, text in zip(_INIT_VALUES, by_init_type, strict=True):
        row += [*map(int, text.split()), *[_UNUSED] * count][:count]
    return first


SAO_MERGE_FLAG = _element("153", "153", "153")
SAO_TYPE_IDX = _element("200", "185", "160")
SPLIT_CU_FLAG = _element("139 141 157", "107 139 126", "107 139 126")
CU_TRANSQUANT_BYPASS_FLAG = _element("154", "154", "154")
CU_SKIP_FLAG = _element("", "197 185 201", "197 185 201")
PRED_MODE_FLAG = _element("", "149", "134")
PART_MODE = _element("184", "154 139 154 154", "154 139 154 154")
PREV_INTRA_LUMA_PRED_FLAG = _element("184", "154", "183")
INTRA_CHROMA_PRED_MODE = _element("63", "152", "152")
RQT_ROOT_CBF = _element("", "79", "79")
MERGE_FLAG = _element("", "110", "154")
MERGE_IDX = _element("", "122", "137")
INTER_PRED_IDC = _element("", "95 79 63 31 31", "95 79 63 31 31")
REF_IDX = _element("", "153 153", "153 153")
MVP_FLAG = _element("", "168", "168")
ABS_MVD_GREATER0_FLAG = _element("", "140", "169")
ABS_MVD_GREATER1_FLAG = _element("", "198", "198")
SPLIT_TRANSFORM_FLAG = _element("153 138 138", "124 138 94", "224 167 122")
CBF_LUMA = _element("111 141", "153 111", "153 111")
CBF_CHROMA = _element("94 138 182 154 154", "149 107 167 154 154", "149 92 167 154 154")
CU_QP_DELTA_ABS = _element("154 154", "154 154", "154 154")
TRANSFORM_SKIP_FLAG = _element("139 139", "139 139", "139 139")
LAST_SIG_COEFF_X_PREFIX = _element(
    "110 110 124 125 140 153 125 127 140 109 111 143 127 111 79 108 123 63",
    "125 110 94 110 95 79 125 111 110 78 110 111 111 95 94 108 123 108",
    "125 110 124 110 95 94 125 111 111 79 125 126 111 111 79 108 123 93",
)
LAST_SIG_COEFF_Y_PREFIX = _element(
    "110 110 124 125 140 153 125 127 140 109 111 143 127 111 79 108 123 63",
    "125 110 94 110 95 79 125 111 110 78 110 111 111 95 94 108 123 108",
    "125 110 124 110 95 94 125 111 111 79 125 126 111 111 79 108 123 93",
)
CODED_SUB_BLOCK_FLAG = _element("91 171 134 141", "121 140 61 154", "121 140 61 154")
SIG_COEFF_FLAG = _element(
    "111 111 125 110 110 94 124 108 124 107 125 141 179 153 125 107 125 141 179 153 125 107 125 141 179 153 125 "
    "140 139 182 182 152 136 152 136 153 136 139 111 136 139 111",
    "155 154 139 153 139 123 123 63 153 166 183 140 136 153 154 166 183 140 136 153 154 166 183 140 136 153 154 "
    "170 153 123 123 107 121 107 121 167 151 183 140 151 183 140",
    "170 154 139 153 139 123 123 63 124 166 183 140 136 153 154 166 183 140 136 153 154 166 183 140 136 153 154 "
    "170 153 138 138 122 121 122 121 167 151 183 140 151 183 140",
)
COEFF_ABS_LEVEL_GREATER1_FLAG = _element(
    "140 92 137 138 140 152 138 139 153 74 149 92 139 107 122 152 140 179 166 182 140 227 122 197",
    "154 196 196 167 154 152 167 182 182 134 149 136 153 121 136 137 169 194 166 167 154 167 137 182",
    "154 196 167 167 154 152 167 182 182 134 149 136 153 121 136 122 169 208 166 167 154 152 167 182",
)
COEFF_ABS_LEVEL_GREATER2_FLAG = _element("138 153 136 167 152 152", "107 167 91 122 107 167", "107 167 91 107 107 167")
CONTEXT_COUNT = len(_INIT_VALUES[0])


@cache
def slice_contexts(init_type: int, slice_qp: int) -> np.ndarray:
    init_value = np.array(_INIT_VALUES[init_type])
    return initial_contexts((init_value >> 4) * 5 - 45, ((init_value & 15) << 3) - 16, slice_qp)  # equation 9-4
