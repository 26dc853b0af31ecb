id: isac_transceiver
label: USRP Transceiver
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
- id: calibration
  label: Calibration
  dtype: file_open
  default: ''
- id: lock_to_leakage
  label: Lock to leakage
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: timed_captures
  label: Timed captures
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if timed_captures else 'part' }
- id: lead_s
  label: Lead (s)
  dtype: real
  default: '0.01'
  hide: part
- id: rx_channels
  label: Receive channels
  dtype: int
  default: '1'
  hide: part
- id: beams
  label: Beams
  dtype: raw
  default: None
  hide: ${ 'none' if beams else 'part' }
- id: beamformer
  label: Beamformer
  dtype: raw
  default: None
  hide: ${ 'none' if beams else 'part' }

inputs:
- label: frames
  dtype: complex
- label: rx
  dtype: complex
  multiplicity: ${ rx_channels }
- domain: message
  id: async_msgs

outputs:
- label: tx
  dtype: complex
- label: reference
  dtype: complex
- label: received
  dtype: complex
  multiplicity: ${ rx_channels }
# Only a codebook of antennas is described by nothing but its places.
- label: more_tx
  dtype: complex
  optional: true
  multiplicity: ${ max(len(beams.tx) - 1, 1) if beams and beams.tx and list(beams.tx.to_dict()) == ['places'] else 1 }
  hide: ${ not (beams and beams.tx and list(beams.tx.to_dict()) == ['places'] and len(beams.tx) > 1) or beamformer is not None }
- domain: message
  id: health
  optional: true

asserts:
- ${ waveform.period_len >= waveform.frame_len + 2112 }
- ${ tuned_frequency is None or tuned_frequency > 0 }
- ${ 0 <= lead_s <= 0.5 }
- ${ rx_channels >= 1 }

templates:
  imports: from gnuradio.isac import radio
  make: |-
    radio.transceiver(
        waveform=${waveform},
        usrp_sink=self.${usrp_sink()},
        usrp_source=self.${usrp_source()},
        tuned_frequency=${tuned_frequency},
        invert_spectrum=${invert_spectrum},
        tx_gain_db=${tx_gain_db},
        rx_gain_db=${rx_gain_db},
        calibration=${calibration},
        lock_to_leakage=${lock_to_leakage},
        timed_captures=${timed_captures},
        lead_s=${lead_s},
        rx_channels=${rx_channels},
        beams=${beams},
        beamformer=${beamformer})
  callbacks:
  - set_tx_gain_db(${tx_gain_db})
  - set_rx_gain_db(${rx_gain_db})

documentation: |-
  All that lies between the ISAC blocks and a full-duplex USRP. It sends each frame as a timed burst, finds its echo by rx_time, and gives the two side by side. Frames that a late burst, an underflow or an overflow has damaged are dropped and counted.

  It sets the USRP's rate, frequency and gains and reads them back. If the USRP takes other values, the flowgraph stops and names those that would work. While anything else has changed the rate or the frequency, it warns and drops the frames. Not yet run on hardware.

  Inputs:
      frames: tagged frames from a transmitter, best with Fill gaps off.
      rx: the USRP Source's streams, one for each channel.
      async_msgs: the USRP Sink's output of that name.

  Outputs:
      tx: bursts for the USRP Sink. Set its TSB tag name to burst_len.
      reference: each frame as it was sent. Its tag isac_frame counts frame periods since the first.
      received: its echo on each channel, from range 0. The tag isac_correction holds the rest of the calibration.
      more_tx: the USRP Sink's channels from 1 on. They appear if transmit antennas take turns without a beamformer. A Simulated USRP needs none.
      health: a dictionary of counters and levels.

  Parameters:
      Waveform: the Waveform variable. Its frame period must leave 2112 samples after each frame.
      USRP sink: the ID of the USRP Sink. For a Simulated USRP with the ID usrp, usrp.sink.
      USRP source: the ID of the USRP Source of the same device, or usrp.source.
      Tuned frequency: behind a converter, its IF. None is the waveform's carrier.
      Invert spectrum: undoes a converter that mirrors the spectrum, which would reverse velocities.
      Transmit gain: None is the lowest.
      Receive gain: None is the lowest.
      Calibration: a file from gr_isac calibrate, or empty. One for another device, clock, rate or tuning is refused.
      Lock to leakage: measure the loop delay in every frame, or five times a second if frames have under 16 symbols or are under 10 ms apart, on the earliest path. Without it or a calibration, the radio's own delay adds to every range.
      Timed captures: take one capture for each burst, instead of receiving all the time.
      Lead: a burst is booked at least this long before it is due. Raise it if bursts are late.
      Receive channels: as many as the USRP Source has. All get range 0 from the first that hears the leakage, and keep their own phases.
      Beams: the Beam Schedule variable, or None. The frames must then come from a Beam Scheduler. Those that were on the air before their beams had settled are dropped.
      Beamformer: sets the beams. radio.ParallelGpio(), radio.StepGpio() and radio.TmytekSpi() use timed writes to an X410's GPIO lines. A function of (tx, rx) sets them over USB or Ethernet. None is for a Simulated USRP, and for transmit antennas that each have a channel of the USRP Sink.

file_format: 1
