path: /tmp/qa-udfs-release/exports/yolo
train: images/train
val: images/val
names: {0: cup, 1: hat}
