site_name: napari-variational
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Home: index.md
  - Jobs:
      - denoise.md
      - deconvolve.md
      - count.md
      - measure.md
      - outline.md
      - brain.md
      - A folder of results: folder.md
  - Start:
      - A first tutorial: tutorial.md
      - Which model for my problem: choosing.md
  - Denoising:
      - models/rof.md
      - models/hessian_denoise.md
      - models/texture_denoise.md
      - models/nonlocal_restore.md
      - models/tv_exact.md
      - models/ambrosio_tortorelli.md
  - Deblurring:
      - models/deblur.md
      - models/blind_deblur.md
  - Segmentation:
      - models/objects.md
      - models/grow_from_seeds.md
      - models/chan_vese.md
      - models/multilayer.md
      - models/brain_mask.md
      - models/brain_tissue.md
      - models/piecewise_smooth.md
      - models/deblur_segment.md
      - models/open_curve.md
  - Texture:
      - models/texture_map.md
      - models/decompose.md
  - Guides:
      - viewer.md
      - python.md
      - command.md
      - files.md
      - polar.md
      - Large data: large-data.md
  - Look up:
      - reference.md
      - benchmarks.md
      - architecture.md
