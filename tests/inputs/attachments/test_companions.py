from qa_udfs.inputs.address import Address
from qa_udfs.inputs.attachments.companions import NamedFileFinder
from tests.photos import write_files


def test_a_table_can_name_any_image_but_other_files_only_near_itself_or_its_images(tmp_path):
    names = [
        "a/set/images/train/0.jpg",
        "a/set/labels/0.xml",
        "a/set/.keys/0.pem",
        "lists/0.txt",
        "far/0.png",
        "far/0.pem",
    ]
    write_files(tmp_path, dict.fromkeys(names, b"x"))
    finder = NamedFileFinder(f"{tmp_path}/lists/a.csv", None)

    def find(value):
        at = finder.find(value, Address(f"{tmp_path}/{names[0]}"))
        return at and at.place[0].removeprefix(f"{tmp_path}/")

    found = list(map(find, ["labels/0.xml", "0.txt", "../far/0.png", "0.jpg"]))
    assert found == ["a/set/labels/0.xml", "lists/0.txt", "far/0.png", names[0]]
    assert not any(map(find, [".keys/0.pem", "../far/0.pem", f"{tmp_path}/far/0.pem", "gone.png"]))
