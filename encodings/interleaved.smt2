; Exported by pivotmc from encodings/tiny.tso, in the interleaved encoding.
; This system reaches a violation if and only if the model does.
; The clauses are satisfiable exactly when the system reaches no violation.
(set-logic HORN)
(declare-fun reachable (Int Int Int Int Int) Bool)
(assert (forall ((|x@0| Int) (|writer[0].state@0| Int) (|writer[0].buffer.length@0| Int) (|writer[0].buffer[0].value@0| Int) (|reader[0].state@0| Int)) (=>
  (and
    (and (<= 0 |x@0|) (<= |x@0| 1))
    (and (<= 0 |writer[0].state@0|) (<= |writer[0].state@0| 1))
    (and (<= 0 |writer[0].buffer.length@0|) (<= |writer[0].buffer.length@0| 1))
    (and (<= 0 |writer[0].buffer[0].value@0|) (<= |writer[0].buffer[0].value@0| 1))
    (and (<= 0 |reader[0].state@0|) (<= |reader[0].state@0| 1))
    (= |x@0| 0)
    (= |writer[0].state@0| 0)
    (= 0 |writer[0].buffer.length@0|)
    (= 0 |writer[0].buffer[0].value@0|)
    (= 0 |reader[0].state@0|)
  )
  (reachable |x@0| |writer[0].state@0| |writer[0].buffer.length@0| |writer[0].buffer[0].value@0| |reader[0].state@0|))))
(assert (forall ((|x@0| Int) (|writer[0].state@0| Int) (|writer[0].buffer.length@0| Int) (|writer[0].buffer[0].value@0| Int) (|reader[0].state@0| Int) (|thread@0| Int) (|flush@0| Bool) (|x@1| Int) (|writer[0].state@1| Int) (|writer[0].buffer.length@1| Int) (|writer[0].buffer[0].value@1| Int) (|reader[0].state@1| Int)) (=>
  (and (reachable |x@0| |writer[0].state@0| |writer[0].buffer.length@0| |writer[0].buffer[0].value@0| |reader[0].state@0|)
  (let ((t34 (ite (and (= |writer[0].state@0| 0) (not |flush@0|) (= |thread@0| 0)) 1 0)))
  (and
    (and (<= 0 |thread@0|) (<= |thread@0| 2))
    (= |x@1| (ite (and (not (= 0 |writer[0].buffer.length@0|)) |flush@0| (= |thread@0| 0)) |writer[0].buffer[0].value@0| |x@0|))
    (= |writer[0].state@1| (ite (and (= |writer[0].state@0| 0) (not |flush@0|) (= |thread@0| 0)) t34 |writer[0].state@0|))
    (= |writer[0].buffer.length@1| (ite (and (not (= 0 |writer[0].buffer.length@0|)) |flush@0| (= |thread@0| 0)) (+ |writer[0].buffer.length@0| (- 1)) (ite (and (= |writer[0].state@0| 0) (not |flush@0|) (= |thread@0| 0)) (+ |writer[0].buffer.length@0| 1) |writer[0].buffer.length@0|)))
    (= |writer[0].buffer[0].value@1| (ite (and (not (= 0 |writer[0].buffer.length@0|)) |flush@0| (= |thread@0| 0)) 0 (ite (and (= 0 |writer[0].buffer.length@0|) (= |writer[0].state@0| 0) (not |flush@0|) (= |thread@0| 0)) t34 |writer[0].buffer[0].value@0|)))
    (= |reader[0].state@1| (ite (and (= 0 |reader[0].state@0|) (not |flush@0|) (= |thread@0| 1) (not (= |x@0| 0))) (ite (and (= 0 |reader[0].state@0|) (not |flush@0|) (= |thread@0| 1)) 1 0) |reader[0].state@0|))
  )))
  (reachable |x@1| |writer[0].state@1| |writer[0].buffer.length@1| |writer[0].buffer[0].value@1| |reader[0].state@1|))))
(assert (forall ((|x@0| Int) (|writer[0].state@0| Int) (|writer[0].buffer.length@0| Int) (|writer[0].buffer[0].value@0| Int) (|reader[0].state@0| Int)) (=>
  (and (reachable |x@0| |writer[0].state@0| |writer[0].buffer.length@0| |writer[0].buffer[0].value@0| |reader[0].state@0|)
  (= 1 |reader[0].state@0|))
  false)))
(check-sat)
