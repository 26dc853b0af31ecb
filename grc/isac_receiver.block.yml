id: isac_receiver
label: USRP Receiver
category: '[ISAC]/Radios'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: usrp_source
  label: USRP source
  dtype: string
  default: uhd_usrp_source_0
- id: tuned_frequency
  label: Tuned frequency (Hz)
  dtype: raw
  default: None
- id: invert_spectrum
  label: Invert spectrum
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: rx_gain_db
  label: Receive gain (dB)
  dtype: raw
  default: None

inputs:
- label: rx
  dtype: complex

outputs:
- label: out
  dtype: complex
- domain: message
  id: health
  optional: true

asserts:
- ${ tuned_frequency is None or tuned_frequency > 0 }

templates:
  imports: from gnuradio.isac import radio
  make: |-
    radio.receiver(
        waveform=${waveform},
        usrp_source=self.${usrp_source()},
        tuned_frequency=${tuned_frequency},
        invert_spectrum=${invert_spectrum},
        rx_gain_db=${rx_gain_db})
  callbacks:
  - set_rx_gain_db(${rx_gain_db})

documentation: |-
  For a radio that only receives data: goes between its USRP Source and the Link Receiver.

  It sets the USRP's rate, frequency and gain and reads them back. If the USRP takes other values, the flowgraph stops and names those that would work. Not yet run on hardware.

  Input:
      rx: the USRP Source's stream.

  Outputs:
      out: the same samples and tags, with the spectrum the right way round.
      health: a dictionary, five times a second: overflows so far, and peak_db, the largest I or Q since the last.

  Parameters:
      Waveform: the Waveform variable, the same as the transmitter's.
      USRP source: the ID of the USRP Source.
      Tuned frequency: behind a converter, its IF. None is the waveform's carrier.
      Invert spectrum: undoes a converter that mirrors the spectrum.
      Receive gain: None is the lowest.

file_format: 1
