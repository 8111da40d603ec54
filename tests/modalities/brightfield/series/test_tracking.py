import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from napari_phasecut.modalities.brightfield.series.tracking import REMEMBERED, linked


def follow(*frames):
    """Each frame is a row of pixels of equal mass. Returns the rows, and the last parents."""
    earlier, free = [], 1
    for text in frames:
        labels = np.array([[0 if one == "." else int(one) for one in text]])
        names, areas = (one.tolist() for one in np.unique(labels[labels > 0], return_counts=True))
        cells = {"label": names, "dry_mass_pg": areas, "touches_edge": [False] * len(names)}
        earlier.insert(0, linked(labels, cells, earlier[:REMEMBERED], free))
        free = max(free, earlier[0][0].max() + 1)
    rows = ["".join(map(str, labels[0])).replace("0", ".") for labels, _ in earlier[::-1]]
    return rows, earlier[0][1]["parent"]


def test_a_division_ends_the_mother_and_names_her():
    assert follow("..1111..", ".11..22.", "22..11..") == (
        ["..1111..", ".22..33.", "22..33.."],
        [0, 0],
    )
    assert follow(".111111.", ".111222.") == ([".111111.", ".222333."], [1, 1])


def test_neighbours_that_are_taken_for_one_cell_get_their_labels_back():
    assert follow("111222", "111111", "222111")[0] == ["111222", "333333", "111222"]


def test_a_number_is_never_given_to_another_cell():
    assert follow("11....", "......", "....11")[0][-1] == "....22"


@given(st.permutations("123"), st.integers(0, 2))
def test_labels_follow_their_cells_whatever_their_numbers(numbers, shift):
    later = ("." * shift + ".".join(one * 4 for one in numbers)).ljust(16, ".")
    assert follow("1111.2222.3333..", later)[0][1].strip(".") == "1111.2222.3333"
