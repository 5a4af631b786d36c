"""What belongs to the images of a dataset: labels in YOLO, COCO or Pascal VOC form, masks and companions."""
