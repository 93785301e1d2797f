# A booking that compensates. When a step fails, the steps before it are undone in reverse order.
#   advm run booking.yaml --input '{"trip": "Riga"}' \
#     --worker 'reserve=echo {\"ref\": \"$ADVM_TASK_ID\"}' --worker 'release=cat >&2' \
#     --worker 'charge=echo the card is declined >&2; exit 1'
activities:
  Booking:
    inputs: { trip: string }
    outputs: [outcome]
    vars: { failure: null }
    nodes:
      flight: { task: reserve, label: Reserve the flight, out: { ref: string }, retry: { delay: 100ms } }
      hotel: { task: reserve, label: Reserve the hotel, out: { ref: string }, retry: { delay: 100ms } }
      charge: { task: charge, label: Charge the card, retry: { attempts: 1 } }
      plan: { eval: { trip: input.trip } }
      flight_ref: datastore
      hotel_ref: datastore
      confirm: { eval: { outcome: "{'booked': true, 'flight': flight, 'hotel': hotel}" } }

      no_flight: { noop: null, set: { failure: error } }
      no_hotel: { noop: null, set: { failure: error } }
      not_paid: { noop: null, set: { failure: error } }
      release_hotel: { task: release, retry: { attempts: 20 } }
      hotel_undone: merge
      release_flight: { task: release, retry: { attempts: 20 } }
      all_undone: merge
      apologise: { eval: { outcome: "{'booked': false, 'because': vars.failure}" } }
    edges:
      - trip -> flight.trip
      - flight.ref -> flight_ref
      - flight -> plan
      - plan.trip -> hotel.trip
      - hotel.ref -> hotel_ref
      - hotel -> charge
      - flight_ref -> charge.flight
      - hotel_ref -> charge.hotel
      - charge -> confirm
      - flight_ref -> confirm.flight
      - hotel_ref -> confirm.hotel
      - confirm.outcome -> outcome

      - charge.error -> not_paid.error
      - not_paid -> release_hotel
      - hotel_ref -> release_hotel.ref
      - release_hotel -> hotel_undone
      - hotel.error -> no_hotel.error
      - no_hotel -> hotel_undone
      - hotel_undone -> release_flight
      - flight_ref -> release_flight.ref
      - release_flight -> all_undone
      - flight.error -> no_flight.error
      - no_flight -> all_undone
      - all_undone -> apologise
      - apologise.outcome -> outcome
