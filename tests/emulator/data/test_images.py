import numpy as np
import pytest
from PIL import Image

from emulator.data import images
from emulator.data.catalog import load_dataset
from emulator.errors import InputError
from tests.emulator.data.samples import assert_holds, random_arrays
from tests.emulator.inputs.fuzzing import fuzz

GREY = np.zeros((4, 6), dtype=np.uint8)


def save(file, pixels):
    file.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(file)


@pytest.fixture
def pets(tmp_path):
    for label, name in enumerate(["cat", "dog"]):
        for number in range(5):
            save(tmp_path / name / f"{number}.PNG", GREY + 10 * label + number)
    return tmp_path


def test_cinic10_takes_train_and_test(tmp_path):
    train, _, test, _ = random_arrays((3, 32, 32), train=10, test=10)
    for part, pictures in (("train", train), ("valid", train), ("test", test)):
        for label, picture in enumerate(pictures):
            save(tmp_path / part / f"class{label}" / "a.png", picture.transpose(1, 2, 0))
    assert_holds(load_dataset("cinic10", tmp_path), [train, range(10), test, range(10)])
    save(tmp_path / "train/extra/a.png", train[0, 0])
    with pytest.raises(InputError, match="holds 11 classes"):
        load_dataset("cinic10", tmp_path)


def test_without_parts_every_fifth_image_is_held_out_and_litter_is_skipped(pets):
    for litter in ("cat/._0.png", "cat/Thumbs.db", "README.txt"):
        (pets / litter).write_text("litter")
    save(pets / ".thumbnails/a.png", GREY)
    dataset = load_dataset("image-folder", pets)
    assert (dataset.input_shape, dataset.classes) == ((1, 4, 6), 2)
    assert dataset.train_inputs[:, 0, 0, 0].tolist() == [0, 10, 1, 11, 2, 12, 3, 13]
    assert dataset.train_targets.tolist() == [0, 1] * 4
    assert dataset.test_inputs[:, 0, 0, 0].tolist() == [4, 14]


def test_one_colour_image_makes_all_colour(pets):
    save(pets / "dog/4.PNG", np.dstack([GREY + 1, GREY + 2, GREY + 3, GREY + 255]))
    dataset = load_dataset("image-folder", pets)
    assert dataset.test_inputs[:, :, 0, 0].tolist() == [[4, 4, 4], [1, 2, 3]]


@pytest.mark.parametrize(
    ("pixels", "message"), [(GREY.T, "is 4x6, but .* 6x4"), (GREY.astype(np.uint16), "8 bits")]
)
def test_an_image_that_does_not_fit_is_named(pets, pixels, message):
    save(pets / "dog/9.png", pixels)
    with pytest.raises(InputError, match=rf"9\.png: .*{message}"):
        load_dataset("image-folder", pets)


def test_a_test_class_without_training_images_is_named(tmp_path):
    for folder in ("Train/cat", "Train/dog", "val/dogs"):
        save(tmp_path / folder / "a.png", GREY)
    with pytest.raises(InputError, match=r"'dogs' has no training images; did you mean 'dog'"):
        load_dataset("image-folder", tmp_path)


def test_the_size_in_memory_is_limited(pets, monkeypatch):
    monkeypatch.setattr(images, "MAX_BYTES", 500)
    with pytest.raises(InputError, match="10 images of 6x4 are over the limit"):
        load_dataset("image-folder", pets)


def test_fuzzed_images_load_or_give_an_input_error(pets):
    file = pets / "cat/0.PNG"
    sets, refused = fuzz(lambda: load_dataset("image-folder", pets), file, file.read_bytes(), 150)
    assert refused and {dataset.input_shape for dataset in sets} == {(1, 4, 6)}
