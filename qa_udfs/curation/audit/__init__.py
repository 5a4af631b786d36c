"""`audit`: find wrong labels, off-topic images and wrong captions, from stored semantic vectors."""
