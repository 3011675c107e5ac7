; Exported by pivotmc from encodings/tiny.tso, in the epoch encoding.
; This system reaches a violation if and only if the model does.
; The clauses are satisfiable exactly when the system reaches no violation.
(set-logic HORN)
(declare-fun reachable (Int Int Int Int Bool) Bool)
(assert (forall ((|available(x=1)@0| Int) (|provider.role@0| Int) (|writer.state@0| Int) (|reader.state@0| Int) (|reached(reader@done)@0| Bool)) (=>
  (and
    (and (<= 0 |available(x=1)@0|) (<= |available(x=1)@0| 1))
    (and (<= 0 |provider.role@0|) (<= |provider.role@0| 1))
    (and (<= 0 |writer.state@0|) (<= |writer.state@0| 1))
    (and (<= 0 |reader.state@0|) (<= |reader.state@0| 1))
    (= |available(x=1)@0| 1)
    (= 0 |writer.state@0|)
    (= 0 |reader.state@0|)
    (not |reached(reader@done)@0|)
  )
  (reachable |available(x=1)@0| |provider.role@0| |writer.state@0| |reader.state@0| |reached(reader@done)@0|))))
(assert (forall ((|available(x=1)@0| Int) (|provider.role@0| Int) (|writer.state@0| Int) (|reader.state@0| Int) (|reached(reader@done)@0| Bool) (|provider.loaded@0| Int) (|provider.moves@0| Bool) (|restart@0| Bool) (|restart.role@0| Int) (|available(x=1)@1| Int) (|provider.role@1| Int) (|writer.state@1| Int) (|reader.state@1| Int) (|reached(reader@done)@1| Bool)) (=>
  (and (reachable |available(x=1)@0| |provider.role@0| |writer.state@0| |reader.state@0| |reached(reader@done)@0|)
  (let ((t34 (and (= 0 |reader.state@0|) |provider.moves@0| (= 1 |provider.role@0|) (not (= 0 |provider.loaded@0|)))))
  (let ((t48 (not (and (= 0 |reader.state@0|) |provider.moves@0| (= 1 |provider.role@0|) (<= 1 (ite (and (= 0 |reader.state@0|) |provider.moves@0| (= 1 |provider.role@0|) (= 1 |provider.loaded@0|)) |available(x=1)@0| 1))))))
  (and
    (and (<= 0 |provider.loaded@0|) (<= |provider.loaded@0| 1))
    (and (<= 0 |restart.role@0|) (<= |restart.role@0| 1))
    (= |available(x=1)@1| (ite (and (= 0 |writer.state@0|) |provider.moves@0| (= 0 |provider.role@0|) (not (and (not (and (= 0 |writer.state@0|) |provider.moves@0| (= 0 |provider.role@0|))) (not t34))) t48) (ite (<= |available(x=1)@0| 0) |available(x=1)@0| 0) |available(x=1)@0|))
    (= |provider.role@1| (ite |restart@0| |restart.role@0| |provider.role@0|))
    (= |writer.state@1| (ite |restart@0| 0 (ite (and (= 0 |writer.state@0|) |provider.moves@0| (= 0 |provider.role@0|) t48) (ite (and (= 0 |writer.state@0|) |provider.moves@0| (= 0 |provider.role@0|)) 1 0) |writer.state@0|)))
    (= |reader.state@1| (ite |restart@0| 0 (ite (and t34 t48) (ite (and (= 0 |reader.state@0|) |provider.moves@0| (= 1 |provider.role@0|)) 1 0) |reader.state@0|)))
    (= |reached(reader@done)@1| (not (and (not (and (= 1 |reader.state@0|) (= 1 |provider.role@0|))) (not |reached(reader@done)@0|))))
  ))))
  (reachable |available(x=1)@1| |provider.role@1| |writer.state@1| |reader.state@1| |reached(reader@done)@1|))))
(assert (forall ((|available(x=1)@0| Int) (|provider.role@0| Int) (|writer.state@0| Int) (|reader.state@0| Int) (|reached(reader@done)@0| Bool)) (=>
  (and (reachable |available(x=1)@0| |provider.role@0| |writer.state@0| |reader.state@0| |reached(reader@done)@0|)
  (not (and (not (and (= 1 |reader.state@0|) (= 1 |provider.role@0|))) (not |reached(reader@done)@0|))))
  false)))
(check-sat)
