"""What a user paints or draws to steer a segmentation."""
