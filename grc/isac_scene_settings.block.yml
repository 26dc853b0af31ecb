id: isac_scene_settings
label: Settings from Scene
category: '[ISAC]/Waveform'
flags: [show_id, python]

parameters:
- id: scene
  label: Scene
  dtype: string
  default: people
  options: [people, vehicles, drones]
  option_labels: [People, Vehicles, Drones]
- id: max_range_m
  label: Max range (m)
  dtype: raw
  default: None
- id: max_velocity_mps
  label: Max velocity (m/s)
  dtype: raw
  default: None
- id: range_resolution_m
  label: Range resolution (m)
  dtype: raw
  default: None
- id: velocity_resolution_mps
  label: Velocity resolution (m/s)
  dtype: raw
  default: None
- id: maps_per_s
  label: Maps a second
  dtype: real
  default: '10'
- id: carrier
  label: RF carrier (Hz)
  dtype: real
  default: 28e9
- id: sample_rate
  label: Sample rate (S/s)
  dtype: raw
  default: None

value: ${ isac.dsp.radar.plan(scene=scene, max_range_m=max_range_m, max_velocity_mps=max_velocity_mps, range_resolution_m=range_resolution_m, velocity_resolution_mps=velocity_resolution_mps, maps_per_s=maps_per_s, carrier=carrier, sample_rate=sample_rate) }

templates:
  imports: from gnuradio import isac
  # Companion leaves `settings.x` in a callback without `self.`, so the name must be global too.
  var_make: |-
    self.${id} = ${id} = globals()['${id}'] = isac.dsp.radar.plan(
        scene=${scene},
        max_range_m=${max_range_m},
        max_velocity_mps=${max_velocity_mps},
        range_resolution_m=${range_resolution_m},
        velocity_resolution_mps=${velocity_resolution_mps},
        maps_per_s=${maps_per_s},
        carrier=${carrier},
        sample_rate=${sample_rate})

documentation: |-
  Derives the waveform and the processing from what the scene needs, in place of a Waveform variable. If its id is settings, give settings.waveform to every block. Give the Range-Doppler Processor settings.frames, settings.max_range_m and settings.max_velocity_mps too; it logs what they achieve. A wish that cannot be met is named in an error.

  Parameters:
      Scene: stands in for each of the next four that is None. People are 20 m, 6 m/s, 0.8 m and 0.25 m/s. Vehicles are 150 m, 50 m/s, 1.6 m and 1 m/s. Drones are 300 m, 25 m/s, 1.6 m and 0.5 m/s.
      Max range: the prefix and the map reach this far.
      Max velocity: no speed up to this aliases.
      Range resolution: the coarsest that will do. With a sample rate it has no default.
      Velocity resolution: the coarsest that will do.
      Maps a second: there are fewer if the velocity resolution takes longer.
      RF carrier: the frequency on the air.
      Sample rate: None takes the lowest of the X410's that gives the range resolution.

file_format: 1
