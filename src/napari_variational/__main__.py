from napari_variational.cli import main

raise SystemExit(main())
