id: isac_nr_modem
label: NR Modem
category: '[ISAC]/Waveform'
flags: [show_id, python]

parameters:
- id: subcarrier_spacing
  label: Subcarrier spacing (Hz)
  dtype: real
  default: 120e3
  options: [15e3, 30e3, 60e3, 120e3]
  option_labels: [15 kHz, 30 kHz, 60 kHz, 120 kHz]
- id: resource_blocks
  label: Resource blocks
  dtype: int
  default: '66'
- id: carrier
  label: RF carrier (Hz)
  dtype: real
  default: 28e9
- id: sample_rate
  label: Sample rate (S/s)
  dtype: raw
  default: None
- id: subframes
  label: Subframes per frame
  dtype: int
  default: '1'
- id: frame_period_s
  label: Frame period (s)
  dtype: real
  default: '0'

asserts:
- ${ 1 <= resource_blocks <= 275 }
- ${ carrier > 0 }
- ${ subframes >= 1 }
- ${ frame_period_s >= 0 }

value: ${ isac.NrModem(subcarrier_spacing=subcarrier_spacing, resource_blocks=resource_blocks, carrier=carrier, sample_rate=sample_rate, subframes=subframes, frame_period_s=frame_period_s) }

templates:
  imports: from gnuradio import isac
  # Companion leaves `modem.x` in a callback without `self.`, so the name must be global too.
  var_make: |-
    self.${id} = ${id} = globals()['${id}'] = isac.NrModem(
        subcarrier_spacing=${subcarrier_spacing},
        resource_blocks=${resource_blocks},
        carrier=${carrier},
        sample_rate=${sample_rate},
        subframes=${subframes},
        frame_period_s=${frame_period_s})

documentation: |-
  A 5G NR carrier, and its OFDM by 3GPP TS 38.211. It cannot change while running.

  If its ID is modem, give modem to the NR Source and to the Range-Doppler Processor's Modem, and modem.waveform to every block that asks for a Waveform.

  Parameters:
      Subcarrier spacing: the prefix covers 703 m at 15 kHz, and 88 m at 120 kHz.
      Resource blocks: of 12 subcarriers each, side by side around the carrier.
      RF carrier: the frequency on the air, also behind a frequency converter.
      Sample rate: a multiple of 128 spacings. None takes the shortest FFT that is a power of two, and at most 85% occupied.
      Subframes per frame: the milliseconds in a frame. More give finer velocities.
      Frame period: from one frame's start to the next, in whole milliseconds. 0 puts frames back to back.

file_format: 1
