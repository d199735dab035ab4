(defun work (seed)
  (loop for size from 1 to 300
        for block = (make-alien int size)
        do (setf (deref block (1- size)) (* seed size))
           (when (zerop (mod size 150)) (gc))
        sum (length (format nil "~r" (deref block (1- size))))
        do (free-alien block)))

(print (mapcar #'sb-thread:join-thread
               (loop for seed from 1 to 3 collect (sb-thread:make-thread #'work :arguments seed))))
