name: napari-phasecut
# napari names a dock after the display name if it is opened from the menu, and otherwise after the
# name. Were they to differ, each route would open a panel of its own.
display_name: napari-phasecut
visibility: public
icon: napari_phasecut:icon.png
categories: ["Image Processing", "Measurement", "Simulation", "IO"]
contributions:
  commands:
    - id: napari-phasecut.panel
      title: Open the PhaseCut panel
      python_name: napari_phasecut.gui.panel.dock:PanelWidget
    - id: napari-phasecut.cells
      title: "Cells: phase and dry mass"
      python_name: napari_phasecut.gui.panel.menu:job_of_brightfield
    - id: napari-phasecut.leds
      title: "LED array: Fourier ptychography"
      python_name: napari_phasecut.gui.panel.menu:job_of_fpm
    - id: napari-phasecut.objective
      title: "Objective: PSF from beads"
      python_name: napari_phasecut.gui.panel.menu:job_of_psf
    - id: napari-phasecut.ptychography
      title: "Ptychography"
      python_name: napari_phasecut.gui.panel.menu:job_of_ptychography
    - id: napari-phasecut.diffraction
      title: "Diffraction: CDI and Bragg crystals"
      python_name: napari_phasecut.gui.panel.menu:job_of_cdi
    - id: napari-phasecut.simulation
      title: "Simulation: molecule or picture"
      python_name: napari_phasecut.gui.panel.menu:job_of_coded
    - id: napari-phasecut.read
      title: Read molecules, measured patterns and saved runs
      python_name: napari_phasecut.gui.readers:get_reader
    - id: napari-phasecut.read_map
      title: Read MRC and CCP4 maps
      python_name: napari_phasecut.gui.readers:get_map_reader
    - id: napari-phasecut.write_map
      title: Write an MRC map
      python_name: napari_phasecut.gui.writers:write_map
    - id: napari-phasecut.caffeine
      title: Load caffeine
      python_name: napari_phasecut.gui.readers:caffeine
    - id: napari-phasecut.cocaine
      title: Load cocaine
      python_name: napari_phasecut.gui.readers:cocaine
    - id: napari-phasecut.cell_stack
      title: Simulated z-stack of cells
      python_name: napari_phasecut.modalities.brightfield.panel.samples:z_stack
    - id: napari-phasecut.cell_dpc
      title: Simulated DPC of cells
      python_name: napari_phasecut.modalities.brightfield.panel.samples:dpc
    - id: napari-phasecut.cell_time_lapse
      title: Simulated time-lapse of cells
      python_name: napari_phasecut.modalities.brightfield.panel.samples:time_lapse
    - id: napari-phasecut.bead_stack
      title: Simulated bead stack
      python_name: napari_phasecut.modalities.psf.panel.samples:bead_stack
    - id: napari-phasecut.bead_field
      title: Simulated field of beads
      python_name: napari_phasecut.modalities.psf.panel.samples:bead_field
    - id: napari-phasecut.scan
      title: Simulated scan
      python_name: napari_phasecut.modalities.ptychography.panel.samples:scan
    - id: napari-phasecut.led_array
      title: Simulated LED array
      python_name: napari_phasecut.modalities.fpm.panel.samples:led_array
    - id: napari-phasecut.pattern
      title: Simulated diffraction pattern
      python_name: napari_phasecut.modalities.cdi.panel.samples:pattern
    - id: napari-phasecut.lysozyme
      title: Load lysozyme
      python_name: napari_phasecut.gui.readers:lysozyme
  widgets:
    - command: napari-phasecut.panel
      display_name: PhaseCut
    # These open that same panel, each at its job.
    - command: napari-phasecut.cells
      display_name: "Cells: phase and dry mass"
    - command: napari-phasecut.leds
      display_name: "LED array: Fourier ptychography"
    - command: napari-phasecut.objective
      display_name: "Objective: PSF from beads"
    - command: napari-phasecut.ptychography
      display_name: "Ptychography"
    - command: napari-phasecut.diffraction
      display_name: "Diffraction: CDI and Bragg crystals"
    - command: napari-phasecut.simulation
      display_name: "Simulation: molecule or picture"
  menus:
    napari/layers/measure:
      - command: napari-phasecut.cells
      - command: napari-phasecut.objective
    napari/layers/transform:
      - command: napari-phasecut.leds
      - command: napari-phasecut.ptychography
      - command: napari-phasecut.diffraction
  readers:
    - command: napari-phasecut.read
      accepts_directories: true
      filename_patterns: [
        # Molecules.
        "*.pdb", "*.pdb.gz", "*.ent", "*.ent.gz", "*.cif", "*.cif.gz", "*.mmcif", "*.mmcif.gz",
        "*.pdb[0-9]", "*.pdb[0-9].gz", "*.pdb[0-9][0-9]", "*.pdb[0-9][0-9].gz",
        "*.pdb[0-9][0-9][0-9]", "*.pdb[0-9][0-9][0-9].gz",
        # Molecule formats for which the reader only says how to convert them.
        "*.pdbqt", "*.pdbqt.gz", "*.pqr", "*.pqr.gz", "*.sdf", "*.sdf.gz", "*.sd", "*.sd.gz",
        "*.mol", "*.mol.gz", "*.mol2", "*.mol2.gz", "*.xyz", "*.xyz.gz", "*.gro", "*.gro.gz",
        "*.bcif", "*.bcif.gz", "*.mmtf", "*.mmtf.gz",
        # Measured patterns and saved runs. npy and CSV are left to napari's own reader.
        "*.cxi", "*.cxi.gz", "*.h5", "*.h5.gz", "*.hdf5", "*.hdf5.gz", "*.nxs", "*.nxs.gz",
        "*.hdf", "*.hdf.gz", "*.nx", "*.nx.gz", "*.nx5", "*.nx5.gz", "*.mat", "*.mat.gz",
        "*.ptyd", "*.ptyd.gz",
        "*.edf", "*.edf.gz", "*.edf.bz2", "*.cbf", "*.cbf.gz", "*.cbf.bz2", "*.img", "*.sfrm",
        "*.mccd", "*.mar2300", "*.mar3450", "*.esperanto", "*.kcd", "*.osc", "*.msk", "*.f2d",
        "*.spe", "*.ge", "*.ge[1-5]", "*.txt", "*.tsv", "*.prn", "*.dat", "*.asc",
        "*.dm[34]", "*.raw", "*.xml", "*.npz", "*.npz.bz2", "*.czi", "*.nd2", "*.lif",
        # So is TIFF, unless it is numbered as detectors do: for what both claim, napari asks.
        "*[0-9][0-9][0-9].tif", "*[0-9][0-9][0-9].tiff",
      ]
    - command: napari-phasecut.read_map
      accepts_directories: false
      filename_patterns: [
        "*.mrc", "*.mrc.gz", "*.mrcs", "*.mrcs.gz", "*.map", "*.map.gz", "*.ccp4", "*.ccp4.gz",
      ]
  writers:
    - command: napari-phasecut.write_map
      display_name: MRC map
      layer_types: ["image"]
      filename_extensions: [".mrc", ".map", ".ccp4"]
  sample_data:
    - command: napari-phasecut.cell_stack
      key: cells-z-stack
      display_name: Cells in a bright-field z-stack (simulated)
    - command: napari-phasecut.cell_dpc
      key: cells-dpc
      display_name: Cells by DPC (simulated)
    - command: napari-phasecut.cell_time_lapse
      key: cells-time-lapse
      display_name: Growing cells, a time-lapse (simulated)
    - command: napari-phasecut.caffeine
      key: caffeine
      display_name: Caffeine
    - command: napari-phasecut.cocaine
      key: cocaine
      display_name: Cocaine
    - command: napari-phasecut.lysozyme
      key: lysozyme
      display_name: Lysozyme (downloads 2LZM)
    - command: napari-phasecut.pattern
      key: pattern
      display_name: Diffraction pattern of a letter (simulated)
    - command: napari-phasecut.scan
      key: scan
      display_name: Ptychography scan of caffeine (simulated)
    - command: napari-phasecut.led_array
      key: led-array
      display_name: Cells under an LED array (simulated)
    - command: napari-phasecut.bead_stack
      key: bead-stack
      display_name: Bead stack (simulated)
    - command: napari-phasecut.bead_field
      key: bead-field
      display_name: Field of beads (simulated)
