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
- id: beams
  label: Beams
  dtype: int
  default: '1'
  hide: ${ 'part' if beams == 1 else 'none' }
- id: pause_s
  label: Pause (s)
  dtype: real
  default: '0'
  hide: ${ 'part' if beams == 1 else 'none' }

value: ${ isac.dsp.radar.plan(scene=scene, max_range_m=max_range_m, max_velocity_mps=max_velocity_mps, range_resolution_m=range_resolution_m, velocity_resolution_mps=velocity_resolution_mps, maps_per_s=maps_per_s, carrier=carrier, sample_rate=sample_rate, beams=beams, pause_s=pause_s) }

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
        sample_rate=${sample_rate},
        beams=${beams},
        pause_s=${pause_s})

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
      Beams: the positions of a scan, which share a map's time. Give settings.frames to the Beam Schedule as its dwell. The velocity resolution then has no default.
      Pause: what each position takes besides its dwell, for settling and for a user's bursts.

file_format: 1
