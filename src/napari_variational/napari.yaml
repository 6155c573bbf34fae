name: napari-variational
display_name: Variational
categories: [Image Processing, Segmentation, IO]
contributions:
  commands:
    - id: napari-variational.start_here
      title: Start here
      python_name: napari_variational.widgets.start_here.panel:StartHere
    - id: napari-variational.rof
      title: ROF denoising
      python_name: napari_variational.widgets:rof
    - id: napari-variational.hessian_denoise
      title: Hessian denoising
      python_name: napari_variational.widgets:hessian_denoise
    - id: napari-variational.texture_denoise
      title: Texture-preserving denoising
      python_name: napari_variational.widgets:texture_denoise
    - id: napari-variational.nonlocal_restore
      title: Nonlocal restoration
      python_name: napari_variational.widgets:nonlocal_restore
    - id: napari-variational.tv_exact
      title: Exact TV denoising
      python_name: napari_variational.widgets:tv_exact
    - id: napari-variational.ambrosio_tortorelli
      title: Mumford–Shah edges
      python_name: napari_variational.widgets:ambrosio_tortorelli
    - id: napari-variational.deblur
      title: Deblurring
      python_name: napari_variational.widgets:deblur
    - id: napari-variational.blind_deblur
      title: Blind deblurring
      python_name: napari_variational.widgets:blind_deblur
    - id: napari-variational.texture_map
      title: Texture map
      python_name: napari_variational.widgets:texture_map
    - id: napari-variational.decompose
      title: Cartoon and texture
      python_name: napari_variational.widgets:decompose
    - id: napari-variational.chan_vese
      title: Chan–Vese segmentation
      python_name: napari_variational.widgets:chan_vese
    - id: napari-variational.multilayer
      title: Multilayer segmentation
      python_name: napari_variational.widgets:multilayer
    - id: napari-variational.grow_from_seeds
      title: Outline from strokes
      python_name: napari_variational.widgets:grow_from_seeds
    - id: napari-variational.brain_mask
      title: Brain mask
      python_name: napari_variational.widgets:brain_mask
    - id: napari-variational.brain_tissue
      title: Brain tissue
      python_name: napari_variational.widgets:brain_tissue
    - id: napari-variational.objects
      title: Count objects
      python_name: napari_variational.widgets:objects
    - id: napari-variational.measure
      title: Measure objects
      python_name: napari_variational.widgets.panels.measure:MeasurePanel
    - id: napari-variational.piecewise_smooth
      title: Piecewise-smooth segmentation
      python_name: napari_variational.widgets:piecewise_smooth
    - id: napari-variational.open_curve
      title: Open curves
      python_name: napari_variational.widgets:open_curve
    - id: napari-variational.deblur_segment
      title: Deblur and segment
      python_name: napari_variational.widgets:deblur_segment
    - id: napari-variational.reader
      title: Read NIfTI, TIFF or Zarr
      python_name: napari_variational.widgets.sources.layer_files:reader
    - id: napari-variational.write_image
      title: Write an image
      python_name: napari_variational.widgets.sources.layer_files:write_image
    - id: napari-variational.write_labels
      title: Write labels
      python_name: napari_variational.widgets.sources.layer_files:write_labels
    - id: napari-variational.sample_brain
      title: Open the brain sample
      python_name: napari_variational.widgets.samples:brain
    - id: napari-variational.sample_camera
      title: Open the camera sample
      python_name: napari_variational.widgets.samples:camera
    - id: napari-variational.sample_coins
      title: Open the coins sample
      python_name: napari_variational.widgets.samples:coins
    - id: napari-variational.sample_cell
      title: Open the cell sample
      python_name: napari_variational.widgets.samples:cell
    - id: napari-variational.sample_astronaut
      title: Open the astronaut sample
      python_name: napari_variational.widgets.samples:astronaut
    - id: napari-variational.sample_shapes
      title: Open the shapes sample
      python_name: napari_variational.widgets.samples:shapes
    - id: napari-variational.sample_nested
      title: Open the nested sample
      python_name: napari_variational.widgets.samples:nested
    - id: napari-variational.sample_blurred_shapes
      title: Open the blurred shapes sample
      python_name: napari_variational.widgets.samples.blurred:blurred_shapes
    - id: napari-variational.sample_widefield
      title: Open the widefield sample
      python_name: napari_variational.widgets.samples.blurred:widefield
    - id: napari-variational.sample_defocused_camera
      title: Open the defocused camera sample
      python_name: napari_variational.widgets.samples.blurred:defocused_camera
    - id: napari-variational.sample_shaken_camera
      title: Open the shaken camera sample
      python_name: napari_variational.widgets.samples.blurred:shaken_camera
    - id: napari-variational.sample_speckled_camera
      title: Open the speckled camera sample
      python_name: napari_variational.widgets.samples.blurred:speckled_camera
    - id: napari-variational.sample_crack_tip
      title: Open the crack tip sample
      python_name: napari_variational.widgets.samples.mumford_shah:crack_tip
    - id: napari-variational.sample_lit_shapes
      title: Open the lit shapes sample
      python_name: napari_variational.widgets.samples.mumford_shah:lit_shapes
    - id: napari-variational.sample_triple_junction
      title: Open the triple junction sample
      python_name: napari_variational.widgets.samples.mumford_shah:triple_junction
    - id: napari-variational.sample_nuclei
      title: Open the nuclei sample
      python_name: napari_variational.widgets.samples.objects:nuclei
    - id: napari-variational.sample_nuclei_stack
      title: Open the nuclei stack sample
      python_name: napari_variational.widgets.samples.objects:nuclei_stack
    - id: napari-variational.sample_polar_four
      title: Open the polar four sample
      python_name: napari_variational.widgets.samples.polar:polar_four
    - id: napari-variational.sample_polar_two
      title: Open the polar two sample
      python_name: napari_variational.widgets.samples.polar:polar_two
  widgets:
    - {command: napari-variational.start_here, display_name: Start here}
    - {command: napari-variational.rof, display_name: ROF denoising}
    - {command: napari-variational.hessian_denoise, display_name: Hessian denoising}
    - {command: napari-variational.texture_denoise, display_name: Texture-preserving denoising}
    - {command: napari-variational.nonlocal_restore, display_name: Nonlocal restoration}
    - {command: napari-variational.tv_exact, display_name: Exact TV denoising}
    - {command: napari-variational.ambrosio_tortorelli, display_name: Mumford–Shah edges}
    - {command: napari-variational.deblur, display_name: Deblurring}
    - {command: napari-variational.blind_deblur, display_name: Blind deblurring}
    - {command: napari-variational.texture_map, display_name: Texture map}
    - {command: napari-variational.decompose, display_name: Cartoon and texture}
    - {command: napari-variational.chan_vese, display_name: Chan–Vese segmentation}
    - {command: napari-variational.multilayer, display_name: Multilayer segmentation}
    - {command: napari-variational.grow_from_seeds, display_name: Outline from strokes}
    - {command: napari-variational.brain_mask, display_name: Brain mask}
    - {command: napari-variational.brain_tissue, display_name: Brain tissue}
    - {command: napari-variational.objects, display_name: Count objects}
    - {command: napari-variational.measure, display_name: Measure objects}
    - {command: napari-variational.piecewise_smooth, display_name: Piecewise-smooth segmentation}
    - {command: napari-variational.open_curve, display_name: Open curves}
    - {command: napari-variational.deblur_segment, display_name: Deblur and segment}
  submenus:
    - {id: variational_denoise, label: Less noise}
    - {id: variational_sharpen, label: Sharper}
    - {id: variational_edges, label: Edges}
    - {id: variational_textures, label: Texture}
    - {id: variational_regions, label: Objects and regions}
    - {id: variational_tissues, label: Tissues}
  menus:
    napari/layers/filter:
      - command: napari-variational.start_here
      - submenu: variational_denoise
      - submenu: variational_sharpen
      - submenu: variational_edges
      - submenu: variational_textures
    napari/layers/segment:
      - command: napari-variational.start_here
      - submenu: variational_regions
      - submenu: variational_tissues
    variational_denoise:
      - command: napari-variational.rof
      - command: napari-variational.hessian_denoise
      - command: napari-variational.nonlocal_restore
      - command: napari-variational.texture_denoise
      - command: napari-variational.tv_exact
    variational_sharpen:
      - command: napari-variational.deblur
      - command: napari-variational.blind_deblur
      - command: napari-variational.deblur_segment
    variational_edges:
      - command: napari-variational.ambrosio_tortorelli
      - command: napari-variational.open_curve
    variational_textures:
      - command: napari-variational.texture_map
      - command: napari-variational.decompose
    variational_regions:
      - command: napari-variational.objects
      - command: napari-variational.measure
      - command: napari-variational.grow_from_seeds
      - command: napari-variational.chan_vese
      - command: napari-variational.piecewise_smooth
    variational_tissues:
      - command: napari-variational.brain_tissue
      - command: napari-variational.brain_mask
      - command: napari-variational.multilayer
  sample_data:
    - {command: napari-variational.sample_brain, key: brain, display_name: "Brain T1 (MNI ICBM152, McGill University)"}
    - {command: napari-variational.sample_camera, key: camera, display_name: "Camera, noisy"}
    - {command: napari-variational.sample_coins, key: coins, display_name: "Coins, noisy"}
    - {command: napari-variational.sample_cell, key: cell, display_name: "Cell, noisy"}
    - {command: napari-variational.sample_astronaut, key: astronaut, display_name: "Astronaut, noisy colour"}
    - {command: napari-variational.sample_shapes, key: shapes, display_name: "Shapes phantom"}
    - {command: napari-variational.sample_nested, key: nested, display_name: "Nested phantom, 3D"}
    - {command: napari-variational.sample_blurred_shapes, key: blurred_shapes, display_name: "Thin shapes in motion"}
    - {command: napari-variational.sample_widefield, key: widefield, display_name: "Widefield stack, 3D"}
    - {command: napari-variational.sample_defocused_camera, key: defocused_camera, display_name: "Camera, out of focus"}
    - {command: napari-variational.sample_shaken_camera, key: shaken_camera, display_name: "Camera, shaken, with its PSF"}
    - {command: napari-variational.sample_speckled_camera, key: speckled_camera, display_name: "Camera, blurred, with salt and pepper"}
    - {command: napari-variational.sample_crack_tip, key: crack_tip, display_name: "Crack tip"}
    - {command: napari-variational.sample_lit_shapes, key: lit_shapes, display_name: "Shapes under a light ramp"}
    - {command: napari-variational.sample_triple_junction, key: triple_junction, display_name: "Triple junction under a light ramp"}
    - {command: napari-variational.sample_nuclei, key: nuclei, display_name: "Nuclei, dim to bright"}
    - {command: napari-variational.sample_nuclei_stack, key: nuclei_stack, display_name: "Nuclei, 3D with thick slices"}
    - {command: napari-variational.sample_polar_four, key: polar_four, display_name: "Polar phantom, four levels"}
    - {command: napari-variational.sample_polar_two, key: polar_two, display_name: "Polar phantom, two levels"}
  readers:
    - command: napari-variational.reader
      accepts_directories: true
      filename_patterns:
        ['*.nii.gz', '*.nii', '*.mgz', '*.mgh', '*.tif', '*.tiff', '*.companion.ome', '*.zarr',
         '*.nrrd', '*.nhdr', '*.mha', '*.mhd', '*.dcm', '*.ima',
         '*.mrc', '*.mrcs', '*.map', '*.st', '*.rec', '*.nd2', '*.czi', '*.lif',
         '*.ccp4', '*.mrc.gz', '*.map.gz', '*.lsm', '*.stk', '*.dv', '*.r3d', '*.ims',
         '*.hdr', '*.hdr.gz', '*.img', '*.img.gz', '*.mnc', '*.mnc.gz', '*.par',
         '*.head', '*.brik', '*.brik.gz']
  writers:
    - command: napari-variational.write_image
      display_name: NIfTI
      layer_types: [image]
      filename_extensions: [.nii.gz, .nii, .mgz]
    - command: napari-variational.write_image
      display_name: TIFF with voxel size
      layer_types: [image]
      filename_extensions: [.tif, .tiff]
    - command: napari-variational.write_labels
      display_name: NIfTI
      layer_types: [labels]
      filename_extensions: [.nii.gz, .nii, .mgz]
    - command: napari-variational.write_labels
      display_name: TIFF with voxel size
      layer_types: [labels]
      filename_extensions: [.tif, .tiff]
    - command: napari-variational.write_image
      display_name: OME-Zarr
      layer_types: [image]
      filename_extensions: [.zarr]
    - command: napari-variational.write_labels
      display_name: OME-Zarr
      layer_types: [labels]
      filename_extensions: [.zarr]
    - command: napari-variational.write_image
      display_name: NRRD or MetaImage
      layer_types: [image]
      filename_extensions: [.nrrd, .mha, .mhd]
    - command: napari-variational.write_labels
      display_name: NRRD or MetaImage
      layer_types: [labels]
      filename_extensions: [.nrrd, .mha, .mhd]
