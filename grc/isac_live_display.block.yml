id: isac_live_display
label: Live Display
category: '[ISAC]/Instrumentation'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: waveform
- id: max_velocity_mps
  label: Velocities shown (±m/s)
  dtype: raw
  default: None
- id: walls
  label: Walls (m)
  dtype: raw
  default: ()
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- {domain: message, id: map, optional: true}
- {domain: message, id: power, optional: true}
- {domain: message, id: channel, optional: true}
- {domain: message, id: sidelobes, optional: true}
- {domain: message, id: symbols, optional: true}
- {domain: message, id: link, optional: true}
- {domain: message, id: radio, optional: true}
- {domain: message, id: tracks, optional: true}
- {domain: message, id: spectrograms, optional: true}
- {domain: message, id: trade_off, optional: true}
- {domain: message, id: reflector, optional: true}
- {domain: message, id: truth, optional: true}
- {domain: message, id: beams, optional: true}

asserts:
- ${ max_velocity_mps is None or max_velocity_mps > 0 }

templates:
  imports: from gnuradio.isac import gui
  make: |-
    gui.live_display(waveform=${waveform}, max_velocity_mps=${max_velocity_mps}, walls=${walls})
    ${gui_hint() % 'self.{}.widget'.format(id)}

documentation: |-
  Shows the data rate, the people tracked and the range error, above the radar's pictures, the trade-off and the signal. Details opens the counters, and turns red while a fault is counted. Pause holds the picture, but not the flowgraph. It draws only the newest message on each input, so a slow screen skips pictures and never slows the flowgraph. Drag a plot to move it, scroll to zoom, and press Reset zoom to return. A panel whose messages have stopped is dimmed, and shows its age.

  It needs Generate Options set to QT GUI. Every input is optional, and a panel appears with its first message.

  Inputs:
      map: from the CFAR Detector. Gives the range-Doppler map, the list of targets, and the range profile or, from a scan or a large array, the range-azimuth image.
      power: from the Water-filling Allocator.
      channel: from the Link Receiver; drawn behind the power.
      sidelobes: from the ISL Probe.
      symbols: from the Link Receiver or the Shaped OFDM Source. Gives the constellation.
      link: the Link Receiver's status. Gives the data rate, once any data have arrived.
      radio: the radio's health.
      tracks: from the Tracker. Gives the floor plan with trails or, without azimuths, range over time. On the floor plan, a track without an azimuth is a dashed arc. Multipath ghosts are left out. Someone who keeps still gets a panel with their breathing.
      spectrograms: from the Micro-Doppler block. It shows the track that you click, and else the oldest.
      trade_off: from the Water-filling Allocator. Gives the predicted curve of data rate against the ranging bound or, without data, of Alpha against it.
      reflector: from the Reflector Probe. Gives the range error, and the measured points on the trade-off.
      truth: in a simulation, a dictionary of time_s and people, a list of dictionaries of x_m and y_m. They are rings on the floor plan.
      beams: the Beam Scheduler's status. The user's beam is a dotted ray on the floor plan.

  Parameters:
      Waveform: the Waveform variable.
      Velocities shown: the map opens on velocities up to this. None shows them all.
      Walls: the corners (x, y) of a line on the floor plan, with the radar at (0, 0) and looking along y. Repeat the first to close it.
      GUI Hint: where the display goes in the window, as row, column, row span, column span.

file_format: 1
