"""Read the columns of data sheets and logger files, with the units in their headings."""
