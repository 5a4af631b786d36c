"""The formats that labels come in: YOLO, COCO and Pascal VOC."""
