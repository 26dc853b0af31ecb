id: isac_responder
label: USRP Responder
category: '[ISAC]/Radios'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: usrp_sink
  label: USRP sink
  dtype: string
  default: uhd_usrp_sink_0
- id: usrp_source
  label: USRP source
  dtype: string
  default: uhd_usrp_source_0
- id: reverse_symbols
  label: Reverse symbols
  dtype: int
  default: '4'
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
- id: tx_gain_db
  label: Transmit gain (dB)
  dtype: raw
  default: None
- id: rx_gain_db
  label: Receive gain (dB)
  dtype: raw
  default: None

inputs:
- label: answers
  dtype: complex
- label: rx
  dtype: complex

outputs:
- label: tx
  dtype: complex
- label: received
  dtype: complex
- domain: message
  id: health
  optional: true

asserts:
- ${ reverse_symbols >= 2 }
- ${ tuned_frequency is None or tuned_frequency > 0 }

templates:
  imports: from gnuradio.isac import radio
  make: |-
    radio.responder(
        waveform=${waveform},
        usrp_sink=self.${usrp_sink()},
        usrp_source=self.${usrp_source()},
        reverse_symbols=${reverse_symbols},
        tuned_frequency=${tuned_frequency},
        invert_spectrum=${invert_spectrum},
        tx_gain_db=${tx_gain_db},
        rx_gain_db=${rx_gain_db})
  callbacks:
  - set_tx_gain_db(${tx_gain_db})
  - set_rx_gain_db(${rx_gain_db})

documentation: |-
  All that lies between a user's Duplex Link and its USRP. It sends each of the link's bursts as a timed burst, midway between two of the base's. A burst that is too late, or that an overflow may have moved out of its gap, is dropped and counted, and the link sends its data again.

  It sets the USRP's rate, frequency and gains and reads them back. If the USRP takes other values, the flowgraph stops and names those that would work. Not yet run on hardware.

  Inputs:
      answers: the bursts of a Duplex Link whose role is User, with their isac_due tags.
      rx: the USRP Source's stream.

  Outputs:
      tx: bursts for the USRP Sink. Set its TSB tag name to burst_len.
      received: the same samples and tags as rx, with the spectrum the right way round. Connect it straight to the Duplex Link, whose tags count these samples.
      health: a dictionary, five times a second: frames_sent, late_bursts, doubtful_bursts, frames_retuned and overflows so far, and peak_db.

  Parameters:
      Waveform: the Waveform variable, the same as the base's.
      USRP sink: the ID of the USRP Sink.
      USRP source: the ID of the USRP Source of the same device.
      Reverse symbols: the symbols in an answer, as the Duplex Link has them. It must leave 2112 samples to the base's bursts on either side.
      Tuned frequency: behind a converter, its IF. None is the waveform's carrier.
      Invert spectrum: undoes a converter that mirrors the spectrum.
      Transmit gain: None is the lowest.
      Receive gain: None is the lowest.

file_format: 1
